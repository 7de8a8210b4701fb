// Draws the whole city as SVG for the printer. A canvas keeps its size from the screen, and the paper would crop it.
"use strict";

const SHEET = {width: 700, height: 620, margin: 16}; // the most, in the SVG's own units
const MOST_PRINTED_LABELS = 150;
const ALERT = "#d1242f"; // as in colours.py
const OUTLINES = {
  square: "M-1 -1H1V1H-1Z",
  diamond: "M0 -1L.7 0L0 1L-.7 0Z",
  triangle: "M0 -1.1L1 .7H-1Z",
  x: "M-.7 -.7L.7 .7M.7 -.7L-.7 .7",
  circle: "M-1 0a1 1 0 0 0 2 0a1 1 0 0 0 -2 0",
};

function shape(tag, attributes, text = "") {
  const node = document.createElementNS(byId("printed-map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

class PrintedMap {
  constructor(map) {
    const [west, south, east, north] = plan.extent;
    const inner = (side) => side - 2 * SHEET.margin;
    this.map = map;
    this.scale = Math.max((east - west) / inner(SHEET.width), (north - south) / inner(SHEET.height));
    this.height = (north - south) / this.scale + 2 * SHEET.margin;
    this.at = (x, y) => [SHEET.width / 2 + (x - (west + east) / 2) / this.scale, SHEET.margin + (north - y) / this.scale];
    this.atSite = (site) => this.at(plan.sites.x[site], plan.sites.y[site]);
    this.size = Math.min(7, Math.max(1.5, 60 / Math.sqrt(plan.sites.id.length)));
  }

  draw() {
    const sheet = byId("printed-map");
    sheet.setAttribute("viewBox", `0 0 ${SHEET.width} ${this.height}`);
    sheet.replaceChildren();
    for (const layer of [this.backdrop(), this.links(), this.wedges(), this.sites(), this.names(), this.scaleBar()]) {
      for (const node of layer) sheet.append(node);
    }
  }

  backdrop() {
    const [image, buildings] = [this.map.part("overview"), this.map.part("buildings")?.data];
    if (image) {
      const [x, y, w, h] = ["x", "y", "w", "h"].map((name) => image.glyph[name].value);
      const [left, top] = this.at(x, y);
      const href = image.data_source.data.url[0];
      return [shape("image", {href, x: left, y: top, width: w / this.scale, height: h / this.scale})];
    }
    return (buildings?.xs ?? []).map(([rings], at) => {
      const outline = rings.map((xs, ring) => `M${xs.map((x, corner) => this.at(x, buildings.ys[at][0][ring][corner])).join("L")}Z`);
      return shape("path", {d: outline.join(""), fill: buildings.fill[at], "fill-rule": "evenodd"});
    });
  }

  links() {
    const {x0, y0, x1, y1, x, y, angle, colour} = this.map.part("links").data;
    const dotted = (stroke, width) => (ends) =>
      shape("path", {d: `M${ends.map(this.atSite).join("L")}`, stroke, "stroke-width": width, "stroke-dasharray": "2 3"});
    const unused = [...plan.wires.map(dotted(FADED, 5)), ...plan.switched_off.map(dotted(ALERT, 1))];
    const hasArrows = this.map.part("arrows") && plan.sites.id.length <= MOST_ARROWS;
    const strokes = colour.flatMap((stroke, link) => {
      const d = `M${this.at(x0[link], y0[link])}L${this.at(x1[link], y1[link])}`;
      const line = shape("path", {d, stroke, "stroke-width": this.size / 3.5, "stroke-dasharray": plan.is_spare[link] ? "4 3" : "none"});
      const transform = `translate(${this.at(x[link], y[link])}) rotate(${(-angle[link] * 180) / Math.PI}) scale(${this.size * 0.6})`;
      return hasArrows ? [line, shape("path", {d: OUTLINES.triangle, fill: stroke, transform})] : [line];
    });
    return [...unused, ...strokes];
  }

  wedges() {
    const wedges = this.map.part("wedges")?.data;
    const usual = Math.min(Math.max(plan.wedge_radius_m / this.scale, WEDGE_PIXELS[0]), WEDGE_PIXELS[1]);
    return Array.from(wedges?.sector ?? [], (sector, at) => {
      const [[x, y], radius] = [this.at(wedges.x[at], wedges.y[at]), usual * plan.sectors.size[sector]];
      const rim = (share) => {
        const angle = wedges.start[at] + share * (wedges.end[at] - wedges.start[at]);
        return [x + radius * Math.cos(angle), y - radius * Math.sin(angle)];
      };
      const arc = `A${radius} ${radius} 0 0 0`;
      const d = `M${x} ${y}L${rim(0)}${arc} ${rim(0.5)}${arc} ${rim(1)}Z`;
      return shape("path", {d, fill: wedges.colour[at], stroke: "white", opacity: wedges.alpha[at]});
    });
  }

  sites() {
    return plan.marks.flatMap((mark) => {
      const radius = (mark.size * (mark.stands_out ? 6 : this.size)) / 2;
      const style = {class: "site", d: OUTLINES[mark.shape], fill: mark.fill, stroke: mark.edge, "stroke-width": mark.shape === "x" ? 0.5 : 0.33};
      return this.map.sitesMarked(mark).map((site) => shape("path", {...style, transform: `translate(${this.atSite(site)}) scale(${radius})`}));
    });
  }

  // Names are placed as on a larger sheet, so that they come out smaller than on the screen.
  names(shrink = 0.7) {
    const sites = plan.sites.id.length <= MOST_PRINTED_LABELS ? [...plan.sites.id.keys()] : [];
    const pixelOf = (site) => this.atSite(site).map((position) => position / shrink);
    return placeLabels(sites, pixelOf, SHEET.width / shrink, this.height / shrink).map(({site, text, dx, dy}) => {
      const [x, y] = pixelOf(site);
      return shape("text", {x: x + dx, y: y + dy, transform: `scale(${shrink})`}, text);
    });
  }

  scaleBar() {
    const {pixels, text} = scaleBar(this.scale);
    return [shape("path", {d: `M8 ${this.height - 4}h${pixels}`, stroke: "currentColor"}), shape("text", {x: 8, y: this.height - 13}, text)];
  }
}

function connectPrinter(map) {
  const draw = () => new PrintedMap(map).draw();
  addEventListener("beforeprint", draw);
  matchMedia("print").addEventListener("change", ({matches}) => matches && draw());
}
