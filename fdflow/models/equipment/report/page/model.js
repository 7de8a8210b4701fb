// The side panel of a plan from a catalogue. A link's `from_` and `to_` columns are for the radio at that end.
"use strict";

const INVITATION = "Click a link or a site for its settings, and to see where its traffic goes if it fails.";
const MOST_STEPS_UNFOLDED = 6;
const DUPLEX = {tdd: "TDD", fdd: "FDD", full: "full duplex"};

// The links that take on traffic if a place fails, each leading away from the roots. ../sections.py
// packs them.
function detourAround({kind, index}) {
  const packed = plan.detours[kind][index] ?? [];
  return Array.from({length: packed.length / 3}, (_, step) => {
    const [way, gain, percent] = packed.slice(3 * step, 3 * step + 3);
    const link = way >> 1;
    const ends = [plan.links.from[link], plan.links.to[link]];
    return {link, from: ends[way & 1], to: ends[1 - (way & 1)], gain, percent};
  });
}

function minutes(value, qualifier) {
  if (value === null) return "–";
  const [sign, round] = {"better than": ["< ", Math.ceil], "worse than": ["> ", Math.floor]}[qualifier] ?? ["", Math.round];
  return sign + quantity(round(10 * value) / 10, " min a year", 1);
}

function failureDetails(place, nLost, noun) {
  const steps = detourAround(place).sort((one, other) => other.gain - one.gain);
  const isProven = plan.survive === "site" || plan.survive === place.kind;
  const [who, what] = plan.survive ? ["protected site", `${plan.share} of its demand`] : ["site with a path", "its whole demand"];
  if (plan.detours[place.kind][place.index] === null) {
    return [loss(nLost, noun), element("p", `The links that are left cannot give every ${who} ${what}.`, "loss")];
  }
  if (!steps.length) {
    return [loss(nLost, noun), isProven ? element("p", "No protected site's traffic has to move.", "note") : ""];
  }
  const links = steps.length === 1 ? "1 link takes" : `${quantity(steps.length)} links take`;
  const row = ({link, gain, percent}) => [placeButton("link", link), `+${quantity(gain, "", gain < 10 ? 1 : 0)}`, `${percent} %`];
  const list = element("details", [
    element("summary", "Where the traffic goes"),
    table(["Link", "Takes on, Mbit/s", "Then full to"], steps.map(row)),
  ]);
  list.open = steps.length <= MOST_STEPS_UNFOLDED;
  return [
    nLost ? loss(nLost, noun) : "",
    element("p", `If it fails, ${links} on traffic, and every ${place.kind === "site" ? "other " : ""}${who} gets ${what}.`, "kept"),
    element("p", "On the map the new routes are shaded green, and their arrows follow the downlink.", "note"),
    list,
  ];
}

function endDetails(link) {
  const both = (name, column, unit, decimals = 0) => [
    name,
    ...["from", "to"].map((end) => (unit === undefined ? link[`${end}_${column}`] : quantity(link[`${end}_${column}`], unit, decimals))),
  ];
  const tuning = [
    both("Centre, MHz", "centre_mhz", "", Number.isInteger(link.from_centre_mhz) ? 0 : 3),
    both("Sends in", "sends_in"),
    both("Power", "power_dbm", " dBm"),
    both("EIRP", "eirp_dbm", " dBm", 1),
    both("Azimuth", "azimuth_deg", "°", 1),
    both("Tilt", "tilt_deg", "°", 1),
    both("Height", "height_m", " m", 1),
    both("Hears, dry", "expected_rx_dbm", " dBm", 1),
    both("SINR of what it sends", "sinr_db", " dB", 1),
    both("MCS step", "mcs_step", ""),
  ];
  return table(["End", placeButton("site", link.from), placeButton("site", link.to)], [
    ...(link.status === "wire" ? [] : tuning),
    both("Sends, Mbit/s", "load_mbps", ""),
    both("Can send, Mbit/s", "capacity_mbps", ""),
    ...(link.from_wired_mbps || link.to_wired_mbps ? [both("Of that, by wire", "wired_mbps", "")] : []),
  ]);
}

function linkDetails(index) {
  const link = rowOf(plan.links, index);
  const onAir = [
    ["Radio", link.radio],
    ["Band", `${link.band}, ${DUPLEX[link.duplex]}`],
    ["Channel", `number ${link.channel}, ${link.channel_mhz} MHz wide${link.dfs ? ", DFS" : ""}`],
    ["Rides out a fade of", quantity(link.rain_margin_db, " dB", 1)],
    ["Worst own fade", quantity(link.own_fade_db, " dB", 1)],
    ...(link.weather_outage_min === null ? [] : [["Out by weather", minutes(link.weather_outage_min, link.rain_qualifier)]]),
  ];
  return [
    ...failureDetails({kind: "link", index}, link.sites_lost, "site"),
    guessNote(link),
    facts([
      ["Link", `${link.status}${link.use === "spare" ? ", spare" : ""}, ${quantity(link.length_m, " m")}`],
      ...(link.status === "wire" ? [] : onAir),
    ]),
    endDetails(link),
    ...pathDetails(plan.paths[index]),
  ];
}

function siteDetails(index) {
  const site = rowOf(plan.sites, index);
  const outages = [
    ["Outage", minutes(site.outage_min, site.qualifier)],
    ...(site.has_second_path ? [["With one path", minutes(site.one_path_outage_min, site.one_path_qualifier)]] : []),
  ];
  const row = (link) => [
    placeButton("link", link),
    plan.links.radio[link] || "wire",
    plan.links.use[link] === "spare" ? "spare" : quantity(plan.links.load_mbps[link]),
  ];
  return [
    site.served && !site.exposed ? "" : element("p", `${site.served ? "Exposed" : "Unserved"}. ${site.reason}`, "loss"),
    site.remedy ? element("p", `What would help: ${site.remedy}`) : "",
    ...(linksAt(index).length ? failureDetails({kind: "site", index}, site.sites_lost, "other site") : []),
    facts([
      ["Role", site.role + (site.fibre === "new" ? `, with new fibre for ${quantity(site.fibre_cost, ` ${plan.currency}`.trimEnd())}` : "")],
      ...placeFacts(site),
      ...(site.role === "site" ? trafficFacts(site) : []),
      ...(site.protected_share === null ? [] : [["After a failure", `${quantity(100 * site.protected_share, " %")} of the demand`]]),
      ...(site.role === "site" && site.served ? outages : []),
      ["Cluster", quantity(site.cluster)],
    ]),
    table(["Link", "Radio", "Mbit/s"], linksAt(index).map(row)),
  ];
}
