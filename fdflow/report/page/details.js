// What the side panel says about a place, which is {kind: "link" | "sector" | "site", index}.
// Everything is built from nodes and plain strings, never from markup, so a name cannot be anything but text.
// The script of the plan's model adds `INVITATION`, `linkDetails`, `siteDetails` and `detourAround`.
// A model with sectors also adds `sectorDetails`, and its data has `cells`: more about each sector.
"use strict";

const plan = JSON.parse(document.getElementById("plan-data").textContent);

const byId = (id) => document.getElementById(id);

function element(tag, children, className = "") {
  const node = Object.assign(document.createElement(tag), {className});
  node.append(...[children].flat());
  return node;
}

function quantity(value, unit = "", decimals = 0) {
  if (value === null) return "–";
  const digits = {minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative"};
  return value.toLocaleString("en", digits).replace("-", "−") + unit.replace(" ", "\u00a0");
}

function money(amount) {
  return quantity(amount, ` ${plan.currency}`.trimEnd());
}

function rowOf(columns, index) {
  return Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[index]]));
}

function placeName({kind, index}) {
  const {sites, links} = plan;
  if (kind !== "link") return [plan[`${kind}s`].id[index]];
  // Isolated, so that names written from right to left cannot swap the ends.
  return [element("bdi", sites.id[links.from[index]]), ` ${plan.joint} `, element("bdi", sites.id[links.to[index]])];
}

function placeButton(kind, index) {
  const button = element("button", placeName({kind, index}), "place");
  button.dataset[kind] = index;
  return button;
}

function sitesCutOffBy({kind, index}) {
  if (kind === "sector") return plan.cells[index].lost;
  return [...new Set(plan.failures.flatMap((direction) => direction.sites.slice(...direction[kind][index])))];
}

function facts(pairs) {
  return element("dl", pairs.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
}

function table(headings, rows) {
  const line = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
  return rows.length ? element("table", [line("th", headings), ...rows.map((cells) => line("td", cells))]) : "";
}

function loss(count, noun) {
  if (count === 0) return element("p", `If it fails, no ${noun} loses its path.`, "note");
  const who = count === 1 ? `1 ${noun} loses its` : `${quantity(count)} ${noun}s lose their`;
  return element("p", `If it fails, ${who} path (ringed in red).`, "loss");
}

// A path runs `from` a site `to` a site, `via` its bounces. An interferer's names its `link`.
function pathDetails({own, others}) {
  const way = ({bounces}) => (bounces ? `${bounces} bounce${bounces > 1 ? "s" : ""}` : "direct");
  const interferer = (path) => [
    placeButton("link", path.link),
    path.from === path.to ? "same site" : way(path),
    quantity(path.dbm, " dBm", 1),
  ];
  const key = (name, kind) => [element("i", [], `path ${kind}`), name];
  const isSketched = plan.sketched && [...own, ...others].some((path) => path.bounces > 1);
  return [
    table([key("Interferer", "others"), "Path", "Heard at"], others.map(interferer)),
    table([key("Own reflection", "own"), "Beside direct"], own.map((path) => [way(path), quantity(path.db, " dB", 1)])),
    isSketched ? element("p", "Paths of several bounces are sketched: the table gives only their ends.", "note") : "",
  ];
}

function guessNote(link) {
  return link.guessed_heights ? element("p", `It rests on guessed ${link.guessed_heights} heights.`, "loss") : "";
}

function placeFacts(site) {
  return [
    ["Position", `${site.lat.toFixed(5)}, ${site.lon.toFixed(5)}`],
    ["Antenna height", quantity(site.height_m, " m", 1) + (site.height_guessed ? ", guessed" : "")],
    ...(site.raised_m ? [["Raised by", `${quantity(site.raised_m, " m", 1)}, for ${money(site.mast_cost)}`]] : []),
    ...(site.moved_m ? [["Moved", `${quantity(site.moved_m, " m", 1)} to ${quantity(site.moved_azimuth_deg, "°")}`]] : []),
  ];
}

function trafficFacts(site) {
  return [
    ["Demand up, down", `${quantity(site.uplink_mbps)}, ${quantity(site.downlink_mbps, " Mbit/s")}`],
    ["Hops up, down", `${quantity(site.uplink_hops)}, ${quantity(site.downlink_hops)}`],
  ];
}

function linksAt(site) {
  const {from, to} = plan.links;
  return [...from.keys()].filter((link) => from[link] === site || to[link] === site);
}

// The link of each of a sector's ends, with the names that its own columns and the far end's start with.
function linksOfSector(sector) {
  return plan.cells[sector].ends.map((end) => ({link: end >> 1, near: end & 1 ? "to" : "from", far: end & 1 ? "from" : "to"}));
}

function describe(place) {
  if (!place) return [element("p", INVITATION, "note")];
  const details = place.kind === "sector" ? sectorDetails : place.kind === "link" ? linkDetails : siteDetails;
  return [element("h3", placeName(place)), markButtons(place), ...details(place.index)];
}
