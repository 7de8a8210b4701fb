// Finds each name a place beside its site where it covers no other name and no site. One that finds none is left out.
"use strict";

const LABEL = {font: "12px sans-serif", height: 14, gap: 11, longest: 30}; // the font is that of map_plot.py
const MARK_RADIUS = 6;
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), {font: LABEL.font});

// All in pixels. `dx` and `dy` lead from the site to the middle of the name's left edge. Roots choose first.
function placeLabels(sites, pixelOf, width, height) {
  const taken = sites.map(pixelOf).map(([x, y]) => [x - MARK_RADIUS, y - MARK_RADIUS, x + MARK_RADIUS, y + MARK_RADIUS]);
  const isFree = ([left, top, right, bottom]) =>
    left >= 0 && top >= 0 && right <= width && bottom <= height &&
    taken.every((box) => right <= box[0] || left >= box[2] || bottom <= box[1] || top >= box[3]);
  const isRoot = (site) => plan.sites.role[site] === "root";
  return [...sites].sort((one, other) => isRoot(other) - isRoot(one)).flatMap((site) => {
    const letters = [...plan.sites.id[site].replace(/\s+/g, " ")];
    const text = letters.length > LABEL.longest ? `${letters.slice(0, LABEL.longest - 1).join("")}…` : letters.join("");
    const [[x, y], length] = [pixelOf(site), ruler.measureText(text).width];
    const [right, left, middle] = [LABEL.gap, -LABEL.gap - length, -length / 2];
    const spots = [[right, -7], [left, -7], [right, 7], [left, 7], [middle, -15], [middle, 15]];
    const boxOf = ([dx, dy]) => [x + dx - 1, y + dy - LABEL.height / 2, x + dx + length + 1, y + dy + LABEL.height / 2];
    const spot = spots.find((each) => isFree(boxOf(each)));
    if (!spot) return [];
    taken.push(boxOf(spot));
    return [{site, text, dx: spot[0], dy: spot[1]}];
  });
}
