// Drives the Bokeh plot that map_plot.py builds: its view, the size of its marks, and what is chosen on it.
"use strict";

// With more sites in view than these, a kind of mark is only clutter, and slows the drawing.
const MOST_LABELS = 60;
const MOST_ARROWS = 1200;
const MOST_DOTS = 4000;
const WEDGE_PIXELS = [11, 40]; // the least and the most radius
const WEDGE_ALPHA = {usual: 0.85, faded: 0.3};
const FADED = "#b9c2cc";
const UNSEEN = "#00000000";
const STROKE = ["x0", "y0", "x1", "y1"];

class PlanMap {
  constructor(bokehDocument) {
    this.part = (name) => bokehDocument.get_model_by_name(name);
    this.plot = this.part("map");
    this.scale = 1; // metres per pixel
    this.detour = new Set(); // the links that take on the chosen place's traffic, and its own
    this.wedgePixels = 0;
    this.stage = Infinity; // from 0; what comes later is not drawn
    this.sectors = []; // the chosen one, if any
    this.placeMarks();
    const lengths = Float64Array.from(plan.links.length_m).sort();
    this.usualLength = lengths[lengths.length >> 1] || 300; // metres
  }

  get bounds() {
    const {x_range: x, y_range: y} = this.plot;
    return [x.start, y.start, x.end, y.end];
  }

  get centre() {
    const [west, south, east, north] = this.bounds;
    return [(west + east) / 2, (south + north) / 2];
  }

  // Both axes always get the same scale, so that angles on the map are true.
  look([x, y], scale) {
    const [across, up] = [this.plot.inner_width, this.plot.inner_height].map((pixels) => (pixels * scale) / 2);
    this.plot.x_range.setv({start: x - across, end: x + across});
    this.plot.y_range.setv({start: y - up, end: y + up});
    this.scale = scale;
  }

  fit([west, south, east, north]) {
    const scale = Math.max((east - west) / this.plot.inner_width, (north - south) / this.plot.inner_height);
    this.look([(west + east) / 2, (south + north) / 2], scale);
  }

  showAll() {
    this.fit(plan.extent);
    this.wholeView = String(this.bounds);
  }

  moved() {
    const [west, , east] = this.bounds;
    this.scale = (east - west) / this.plot.inner_width;
  }

  zoom(factor) {
    this.look(this.centre, this.scale / factor);
  }

  resized() {
    if (!this.plot.inner_width || !this.plot.inner_height) return;
    if (this.wholeView === String(this.bounds)) this.showAll();
    else this.look(this.centre, this.scale);
  }

  // Frames a place with all that depends on it, and enough around them to tell where they are.
  visit(place) {
    const {links, sites} = plan;
    const own = place.kind === "site" ? [place.index] : linksOf(place).flatMap((link) => [links.from[link], links.to[link]]);
    const shown = [...own, ...sitesCutOffBy(place), ...detourAround(place).flatMap(({from, to}) => [from, to])];
    const [[west, east], [south, north]] = [sites.x, sites.y].map((axis) => {
      const values = shown.map((site) => axis[site]).sort((a, b) => a - b);
      return [values[0], values.at(-1)];
    });
    const margin = Math.max(0.2 * (east - west), 0.2 * (north - south), 1.5 * this.usualLength);
    this.fit([west - margin, south - margin, east + margin, north + margin]);
  }

  // Marks shrink as they crowd, and names appear when there is room.
  restyle() {
    const [west, south, east, north] = this.bounds;
    const {x, y, id} = plan.sites;
    const seen = [...id.keys()].filter((at) => x[at] > west && x[at] < east && y[at] > south && y[at] < north);
    const room = Math.sqrt((this.plot.inner_width * this.plot.inner_height) / Math.max(seen.length, 1));
    const spacing = Math.min(room, Math.sqrt((room * this.usualLength) / this.scale)); // sites may huddle
    this.sizeMarks(Math.round(2 * Math.min(8.5, 1.5 + spacing / 10)) / 2);
    this.part("arrows")?.setv({visible: seen.length <= MOST_ARROWS});
    for (const mark of plan.marks.filter((each) => each.shape === "circle")) {
      this.part(`${mark.label} marks`).visible = seen.length <= MOST_DOTS;
    }
    const named = seen.length <= MOST_LABELS && spacing > 45 ? seen : [];
    const pixelOf = (site) => [(x[site] - west) / this.scale, (north - y[site]) / this.scale];
    const labels = placeLabels(named, pixelOf, this.plot.inner_width, this.plot.inner_height);
    if (labels.length || this.part("labels").data.text.length) {
      const columns = ["text", "dx", "dy"].map((column) => [column, labels.map((label) => label[column])]);
      this.part("labels").data = {...pointsOf(labels.map(({site}) => site)), ...Object.fromEntries(columns)};
    }
    this.sizeWedges();
    this.chooseImage();
  }

  sitesMarked({label, sites}) {
    return plan.stages?.marks[this.stage]?.[label] ?? sites;
  }

  placeMarks() {
    for (const mark of plan.marks) this.part(`${mark.label} sites`).data = pointsOf(this.sitesMarked(mark));
  }

  hasLink(link) {
    return !plan.stages || plan.stages.of_link[link] <= this.stage;
  }

  hasSector(index) {
    return linksOf({kind: "sector", index}).some((link) => this.hasLink(link));
  }

  showStage(stage) {
    this.stage = stage;
    this.shadeLinks("stage", [...plan.stages.of_link.keys()].filter((link) => plan.stages.of_link[link] === stage));
    this.placeMarks();
    this.paint();
    if (plan.cells) this.chooseSectors(this.sectors);
  }

  shadeLinks(name, links) {
    this.part(`${name} links`).data = rowsOf(this.part("links").data, STROKE, links);
  }

  sizeWedges() {
    const wedges = this.part("wedges");
    const pixels = Math.round(Math.min(Math.max(plan.wedge_radius_m / this.scale, WEDGE_PIXELS[0]), WEDGE_PIXELS[1]));
    if (!wedges || pixels === this.wedgePixels) return;
    this.wedgePixels = pixels;
    wedges.data = {...wedges.data, radius: Array.from(wedges.data.sector, (sector) => pixels * plan.sectors.size[sector])};
  }

  sizeMarks(size) {
    if (size === this.markSize) return;
    this.markSize = size;
    for (const name of ["lines", "spare lines"]) this.part(name)?.glyph.setv({line_width: Math.max(1, size / 2.6)});
    this.part("arrows")?.glyph.setv({size: size * 1.45});
    this.part("cut-off rings").glyph.size = size * 2 + 4;
    for (const mark of plan.marks) {
      const pixels = mark.size * (mark.stands_out ? 7 : size);
      this.part(`${mark.label} marks`).glyph.setv({size: pixels, line_width: pixels / (mark.shape === "x" ? 4 : 6)});
    }
  }

  chooseImage() {
    const [overview, district] = [this.part("overview"), this.part("district")];
    if (!overview) return;
    district.visible = this.scale / window.devicePixelRatio < 0.7 * overview.tags[0];
    overview.visible = !district.visible;
  }

  // `only` keeps one class in colour, and fades the rest.
  colour(name, only = null) {
    this.colouring = {...plan.colourings[name], only};
    this.paint();
  }

  // A detour is lost among a city's links unless the others fade.
  paint() {
    const {colours, classes, only} = this.colouring;
    const isShown = (each, link) => (only === null ? !this.detour.size || this.detour.has(link) : each === only);
    const colourOf = (each, link) => (!this.hasLink(link) ? UNSEEN : isShown(each, link) ? colours[each] : FADED);
    const links = this.part("links");
    links.data = {...links.data, colour: classes.map(colourOf)};
  }

  choose(place) {
    this.chosen = place;
    const chosen = (kind) => (place?.kind === kind ? [place.index] : []);
    this.part("chosen link").data = rowsOf(this.part("links").data, STROKE, chosen("link"));
    for (const kind of ["own", "others"]) {
      const routes = chosen("link").flatMap((link) => plan.paths[link][kind].map(routeOf));
      const [xs, ys] = [0, 1].map((axis) => routes.map((route) => route.map((point) => point[axis])));
      this.part(`${kind} paths`).data = {xs, ys};
      this.part(`${kind} bounces`).data = {x: xs.flatMap((x) => x.slice(1, -1)), y: ys.flatMap((y) => y.slice(1, -1))};
    }
    const steps = place ? detourAround(place) : [];
    this.part("detour").data = strokesOf(steps);
    const wasFaded = this.detour.size > 0;
    const fades = steps.length > 0 || place?.kind === "sector";
    this.detour = new Set(fades ? [...linksOf(place), ...steps.map((step) => step.link)] : []);
    if (wasFaded || fades) this.paint();
    if (plan.cells) this.chooseSectors(chosen("sector"));
    this.part("chosen site").data = pointsOf(chosen("site"));
    this.part("cut off").data = pointsOf(place ? sitesCutOffBy(place) : []);
  }

  // None or one: its wedge out to its longest link, its links over all others, and where it could serve one more.
  chooseSectors(sectors) {
    this.sectors = sectors;
    const wedges = this.part("wedges").data;
    const rows = sectors.map((sector) => wedges.sector.indexOf(sector));
    this.part("chosen wedge").data = {
      ...rowsOf(wedges, Object.keys(wedges), rows),
      radius: sectors.map((sector) => plan.sectors.longest_link_m[sector]),
    };
    const alphaOf = (sector) => (sectors.length && sector !== sectors[0] ? WEDGE_ALPHA.faded : WEDGE_ALPHA.usual);
    this.part("wedges").data = {...wedges, alpha: Array.from(wedges.sector, (sector) => alphaOf(sector) * this.hasSector(sector))};
    const links = sectors.flatMap((index) => linksOf({kind: "sector", index}));
    this.part("chosen links").data = {
      ...rowsOf(this.part("links").data, STROKE, links),
      colour: links.map(() => wedges.colour[rows[0]]),
    };
    const images = sectors.flatMap((sector) => plan.cells[sector].image ?? []);
    this.part("room on roofs").data = Object.fromEntries(
      ["url", "x", "y", "w", "h"].map((column) => [column, images.map((image) => image[column])]),
    );
    this.part("room at sites").data = pointsOf(sectors.flatMap((sector) => plan.cells[sector].sites ?? []));
  }

  // The smallest wedge under a point is the one on top. It is -1 if there is none.
  sectorAt(x, y) {
    const {site, size, grid_azimuth_deg: azimuth, width_deg: width} = plan.sectors;
    return nearest(site.length, (at) => {
      const [east, north] = [x - plan.sites.x[site[at]], y - plan.sites.y[site[at]]];
      const offAzimuth = Math.abs((((Math.atan2(east, north) * 180) / Math.PI - azimuth[at] + 900) % 360) - 180);
      const isInside = offAzimuth <= width[at] / 2 && Math.hypot(east, north) <= this.wedgePixels * size[at] * this.scale;
      return isInside && this.hasSector(at) ? size[at] : Infinity;
    })[0];
  }

  // The place under a pointer, with room for a finger. A site goes before its wedges, and those before their links.
  placeAt({x, y}) {
    const {x0, y0, x1, y1} = this.part("links").data;
    const {sites} = plan;
    const [site, toSite] = nearest(sites.x.length, (at) => Math.hypot(sites.x[at] - x, sites.y[at] - y));
    const [link, toLink] = nearest(x0.length, (at) =>
      this.hasLink(at) ? distanceToStroke(x - x0[at], y - y0[at], x1[at] - x0[at], y1[at] - y0[at]) : Infinity,
    );
    const sector = this.sectorAt(x, y);
    if (sector >= 0 && toSite > this.markSize * this.scale) return {kind: "sector", index: sector};
    if (Math.min(toSite, toLink) > 14 * this.scale) return null;
    return toSite < toLink + 7 * this.scale ? {kind: "site", index: site} : {kind: "link", index: link};
  }
}

function rowsOf(data, columns, rows) {
  return Object.fromEntries(columns.map((column) => [column, rows.map((row) => data[column][row])]));
}

function linksOf({kind, index}) {
  return kind === "sector" ? linksOfSector(index).map(({link}) => link) : kind === "link" ? [index] : [];
}

function routeOf(path) {
  const at = (site) => [plan.sites.x[site], plan.sites.y[site]];
  return [at(path.from), ...path.via, at(path.to)];
}

// Each with the middle and the angle of an arrow on it.
function strokesOf(steps) {
  const [{x: x0, y: y0}, {x: x1, y: y1}] = ["from", "to"].map((end) => pointsOf(steps.map((step) => step[end])));
  const [x, y] = [x0.map((start, at) => (start + x1[at]) / 2), y0.map((start, at) => (start + y1[at]) / 2)];
  return {x0, y0, x1, y1, x, y, angle: steps.map((_, at) => Math.atan2(x0[at] - x1[at], y1[at] - y0[at]))};
}

function pointsOf(sites) {
  return {x: sites.map((site) => plan.sites.x[site]), y: sites.map((site) => plan.sites.y[site])};
}

function nearest(count, distanceTo) {
  let best = [-1, Infinity];
  for (let index = 0; index < count; index++) {
    const distance = distanceTo(index);
    if (distance < best[1]) best = [index, distance];
  }
  return best;
}

// From the point (x, y) to the stroke from the origin to (dx, dy).
function distanceToStroke(x, y, dx, dy) {
  const along = Math.min(1, Math.max(0, (x * dx + y * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x - along * dx, y - along * dy);
}
