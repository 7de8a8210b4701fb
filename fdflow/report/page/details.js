// What the side panel says about a link or a site. A place is {kind: "link" | "site", index}.
// Everything is built from nodes and plain strings, never from markup, so a name cannot be anything but text.
"use strict";

const plan = JSON.parse(document.getElementById("plan-data").textContent);
const subchannelNumbers = Array.from({length: plan.subchannels}, (_, index) => index + 1);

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

function rowOf(columns, index) {
  return Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[index]]));
}

function placeName({kind, index}) {
  const {sites, links} = plan;
  if (kind === "site") return [sites.id[index]];
  // Isolated, so that names written from right to left cannot swap the ends.
  return [element("bdi", sites.id[links.from[index]]), " → ", element("bdi", sites.id[links.to[index]])];
}

function placeButton(kind, index) {
  const button = element("button", placeName({kind, index}), "place");
  button.dataset[kind] = index;
  return button;
}

function sitesCutOffBy({kind, index}) {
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

function radioDetails(link) {
  const aim = (end) => [
    placeButton("site", link[end]),
    quantity(link[`${end}_azimuth_deg`], "°", 1),
    quantity(link[`${end}_tilt_deg`], "°", 1),
    quantity(link[`${end}_height_m`], " m", 1),
  ];
  const setting = (number) => [
    String(number),
    quantity(link[`power_dbm_${number}`], " dBm", 1),
    quantity(link[`sinr_db_${number}`], " dB", 1),
  ];
  const used = subchannelNumbers.filter((number) => link[`power_dbm_${number}`] !== null);
  return [
    table(["End", "Azimuth", "Tilt", "Height"], ["from", "to"].map(aim)),
    table(["Subchannel", "Power", "SINR"], used.map(setting)),
  ];
}

function pathDetails(index) {
  const {own, others} = plan.paths[index];
  const way = ({bounces}) => (bounces ? `${bounces} bounce${bounces > 1 ? "s" : ""}` : "direct");
  const interferer = (path) => [
    placeButton("link", path.link),
    plan.links.from[path.link] === plan.links.to[index] ? "same site" : way(path),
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

function linkDetails(index) {
  const link = rowOf(plan.links, index);
  return [
    loss(link.sites_lost, "site"),
    link.guessed_heights ? element("p", `It rests on guessed ${link.guessed_heights} heights.`, "loss") : "",
    facts([
      ["Link", link.status],
      ["Length", quantity(link.length_m, " m")],
      ["Load", `${quantity(link.load_mbps)} of ${quantity(link.capacity_mbps, " Mbit/s")}`],
      ["Up, down", `${quantity(link.uplink_mbps)}, ${quantity(link.downlink_mbps, " Mbit/s")}`],
      ...(link.wired_mbps ? [["Wire", quantity(link.wired_mbps, " Mbit/s")]] : []),
      ["Power", quantity(link.power_dbm, " dBm", 1)],
      ["Survives a fade of", quantity(link.margin_db === null ? null : link.margin_db + plan.fade_margin_db, " dB", 1)],
      ["Worst own fade", quantity(link.own_fade_db, " dB", 1)],
    ]),
    ...(link.status === "wire" ? [] : [...pathDetails(index), ...radioDetails(link)]),
  ];
}

function siteDetails(index) {
  const site = rowOf(plan.sites, index);
  const {from, to, load_mbps: loads} = plan.links;
  const ownLinks = [...from.keys()].filter((link) => from[link] === index || to[link] === index);
  const traffic = [
    ["Demand up, down", `${quantity(site.uplink_mbps)}, ${quantity(site.downlink_mbps, " Mbit/s")}`],
    ["Hops up, down", `${quantity(site.uplink_hops)}, ${quantity(site.downlink_hops)}`],
  ];
  return [
    site.served ? loss(site.sites_lost, "other site") : element("p", `Unserved. ${site.reason}`, "loss"),
    site.remedy ? element("p", `What would help: ${site.remedy}`) : "",
    facts([
      ["Role", site.role + (site.full_duplex ? ", full duplex" : "")],
      ["Position", `${site.lat.toFixed(5)}, ${site.lon.toFixed(5)}`],
      ["Antenna height", quantity(site.height_m, " m", 1) + (site.height_guessed ? ", guessed" : "")],
      ...(site.moved_m ? [["Moved", `${quantity(site.moved_m, " m", 1)} to ${quantity(site.moved_azimuth_deg, "°")}`]] : []),
      ...(site.role === "root" ? [] : traffic),
      ["Radios", quantity(site.radios)],
      ["Power", quantity(site.power_dbm, " dBm", 1)],
      ["Cluster", quantity(site.cluster)],
    ]),
    table(["Link", "Mbit/s"], ownLinks.map((link) => [placeButton("link", link), quantity(loads[link])])),
  ];
}

function describe(place) {
  if (!place) return [element("p", "Click a link or a site for its details and what its failure cuts off.", "note")];
  return [element("h3", placeName(place)), ...(place.kind === "link" ? linkDetails : siteDetails)(place.index)];
}
