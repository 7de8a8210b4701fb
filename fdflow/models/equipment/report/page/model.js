// The side panel of a plan from a catalogue. A link's `from_` and `to_` columns are for the radio at that end.
"use strict";

const INVITATION = plan.cells
  ? "Click a wedge for its sector's clients and airtime, and to see where it could serve one more. Links and sites can be clicked too."
  : "Click a link or a site for its settings, and to see where its traffic goes if it fails.";
const MOST_STEPS_UNFOLDED = 6;
const DUPLEX = {tdd: "TDD", fdd: "FDD", full: "full duplex"};

// The links that take on traffic if a place fails, each leading away from the roots. ../sections.py
// packs them.
function detourAround({kind, index}) {
  const packed = plan.detours[kind][index] ?? [];
  return Array.from({length: packed.length / 3}, (_, step) => {
    const [way, gain, full] = packed.slice(3 * step, 3 * step + 3);
    const link = way >> 1;
    const ends = [plan.links.from[link], plan.links.to[link]];
    return {link, from: ends[way & 1], to: ends[1 - (way & 1)], gain, full};
  });
}

function minutes(value, qualifier) {
  if (value === null) return "–";
  const [sign, round] = {"better than": ["< ", Math.ceil], "worse than": ["> ", Math.floor]}[qualifier] ?? ["", Math.round];
  return sign + quantity(round(10 * value) / 10, " min a year", 1);
}

function percent(share) {
  return share === null ? "–" : quantity(100 * share, " %", share > 0 && share < 0.095 ? 1 : 0);
}

function megahertz(value) {
  return quantity(value, "", Number.isInteger(value) ? 0 : 3);
}

// The sector at one end of a link, "from" or "to"; or -1.
function sectorAtEnd(link, end) {
  return plan.cells?.findIndex((cell) => cell.ends.includes(2 * link + (end === "to"))) ?? -1;
}

// With nothing failed and the whole demand: the fuller direction, or its sector's airtime if that is fuller.
function usualShare(link) {
  const {links, sectors} = plan;
  const ofEnd = (end) => {
    const [own, sector] = [links[`${end}_load_mbps`][link] / links[`${end}_capacity_mbps`][link] || 0, sectorAtEnd(link, end)];
    return sector < 0 ? own : Math.max(own, sectors.send_airtime[sector], sectors.listen_airtime[sector]);
  };
  return Math.max(ofEnd("from"), ofEnd("to"));
}

// What the rules do not cover is said first, so that no sentence after it reads as a promise.
function failureDetails(place, nLost, noun) {
  const steps = detourAround(place).sort((one, other) => other.gain - one.gain);
  const isProven = plan.survive === "site" || (plan.survive === "link" && place.kind !== "site");
  const other = place.kind === "site" ? "other " : "";
  const [kind, what] = plan.survive ? ["protected site", `${plan.share} of its demand`] : ["site", "its whole demand"];
  const who = `every ${other}${kind}${nLost && !isProven ? " that still has a path" : ""}`;
  const losses = [
    plan.survive && !isProven ? element("p", "This plan protects against a link failing, and not against a site failing.", "note") : "",
    nLost || !steps.length ? loss(nLost, isProven && nLost ? noun.replace("site", "exposed site") : noun) : "",
  ];
  if (plan.detours[place.kind][place.index] === null) {
    return [...losses, element("p", `The links that are left cannot give ${who} ${what}.`, "loss")];
  }
  if (!steps.length) return [...losses, isProven ? element("p", "No protected site's traffic has to move.", "note") : ""];
  const links = steps.length === 1 ? "1 link takes" : `${quantity(steps.length)} links take`;
  const row = ({link, gain, full}) => [
    placeButton("link", link),
    `+${quantity(gain, "", gain < 10 ? 1 : 0)}`,
    percent(usualShare(link)),
    quantity(full, " %"),
  ];
  const isCutBack = plan.survive && (plan.share !== "100 %" || plan.sites.exposed.includes(true));
  const cutBack = `What a link takes on, and its use after the failure, are with each protected site at ${what} and exposed sites at none. Its use now is at the whole demand.`;
  const list = element("details", [
    element("summary", "Where the traffic goes"),
    table(["Link", "Takes on, Mbit/s", "In use now", isCutBack ? `After, at ${plan.share} of demand` : "In use after"], steps.map(row)),
    isCutBack ? element("p", cutBack, "note") : "",
  ]);
  list.open = steps.length <= MOST_STEPS_UNFOLDED;
  return [
    ...losses,
    element("p", `If it fails, ${links} on traffic, and ${who} gets ${what}.`, "kept"),
    element("p", "On the map the new routes are shaded green, and their arrows follow the downlink.", "note"),
    list,
  ];
}

// In full duplex under FDD, each end sends and listens on both frequencies.
function frequencyRows(link) {
  const centres = (name) => ["from", "to"].map((end) => megahertz(link[`${end}_${name}_mhz`]));
  const [own, paired] = [centres("centre"), centres("paired_centre")];
  if (link.from_paired_centre_mhz === null) return [["Centre, MHz", ...own]];
  if (link.duplex === "full") return [["Centres, MHz", ...own.map((centre, end) => `${centre} and ${paired[end]}`)]];
  return [["Sends on, MHz", ...own], ["Listens on, MHz", ...paired]];
}

function endDetails(link, index) {
  const sectors = ["from", "to"].map((end) => sectorAtEnd(index, end));
  const hasSector = sectors.some((sector) => sector >= 0);
  const both = (name, column, unit, decimals = 0) => [
    name,
    ...["from", "to"].map((end) => (unit === undefined ? link[`${end}_${column}`] : quantity(link[`${end}_${column}`], unit, decimals))),
  ];
  const tuning = [
    ...(hasSector ? [both("Radio", "radio"), ["Sector", ...sectors.map((at) => (at < 0 ? "–" : placeButton("sector", at)))]] : []),
    ...frequencyRows(link),
    both("Sends in", "sends_in"),
    both("Power", "power_dbm", " dBm"),
    both("EIRP", "eirp_dbm", " dBm", 1),
    both(hasSector ? "Azimuth of the link" : "Azimuth", "azimuth_deg", "°", 1),
    both(hasSector ? "Tilt of the link" : "Tilt", "tilt_deg", "°", 1),
    both("Height", "height_m", " m", 1),
    both("Hears, dry", "expected_rx_dbm", " dBm", 1),
    both("SINR of what it sends", "sinr_db", " dB", 1),
    both("MCS step", "mcs_step", ""),
  ];
  return table(["End", placeButton("site", link.from), placeButton("site", link.to)], [
    ...(link.status === "wire" ? [] : tuning),
    both("Sends, Mbit/s", "load_mbps", ""),
    both(hasSector ? "With all airtime, Mbit/s" : "Can send, Mbit/s", "capacity_mbps", ""),
    ...(hasSector ? [["Airtime", percent(link.from_airtime), percent(link.to_airtime)]] : []),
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
      ["Link", `${link.status}${plan.retuned.includes(index) ? ", to be retuned" : ""}${link.use === "spare" ? ", spare" : ""}, ${quantity(link.length_m, " m")}`],
      ...(plan.stages ? [["In use from", `stage ${plan.stages.of_link[index] + 1}`]] : []),
      ...(link.status === "wire" ? [] : onAir),
    ]),
    endDetails(link, index),
    ...pathDetails(plan.paths[index]),
  ];
}

function roomDetails(sector, {clients, n_places: count}) {
  if (!clients.length) return [element("p", "It links only to its own kind, so it takes no client.", "note")];
  if (sector.links >= sector.max_links) return [element("p", `It is full: its max_links is ${sector.max_links}.`, "room")];
  const {uplink_mbps: up, downlink_mbps: down, mast_m: mast} = plan.one_more;
  const noun = mast === null ? "other site" : "roof";
  const where = `${mast === null ? "at" : "on"} ${count > 1 ? `any of ${quantity(count)} ${noun}s` : `${count ? 1 : "any"} ${noun}`}`;
  const demand = `${down.toLocaleString("en")} Mbit/s down and ${up.toLocaleString("en")} up`;
  const spot = mast === null ? "A site needs a candidate link to this one." : `The antenna is ${quantity(mast, " m", 1)} above the middle of the roof, and needs a clear path.`;
  return [
    element("p", `It has ${count ? "" : "no "}room for one more client of ${demand} ${where}${count ? " (shaded yellow)" : ""}.`, "room"),
    element("details", [
      element("summary", "What that assumes"),
      element("p", [
        `The demand is the median site's. ${spot} The client is the best of: ${clients.join(", ")}. `,
        "It must fit the spare airtime both ways, after the weather's fade and the margin, with the sector's aim, channel ",
        "and power as they are. It hears the median interference of the sector's links. What it disturbs, the links that ",
        "feed the sector, and failures are not checked, so add the site and plan again before you promise service.",
      ], "note"),
    ]),
  ];
}

function sectorDetails(index) {
  const sector = rowOf(plan.sectors, index);
  const row = ({link, near, far}) => [
    Object.assign(placeButton("link", link), {textContent: plan.sites.id[plan.links[far][link]]}),
    plan.links[`${far}_radio`][link],
    quantity(plan.links.length_m[link]),
    ...[near, far].map((end) => percent(plan.links[`${end}_airtime`][link])),
  ];
  const sent = ({link, near}) => plan.links[`${near}_airtime`][link];
  const use = (way) => `${percent(sector[`${way}_airtime`])}, for ${quantity(sector[`${way}_mbps`], " Mbit/s")}`;
  return [
    facts([
      ["Site", placeButton("site", sector.site)],
      ["Radio", [element("bdi", sector.radio), `, ${sector.width_deg}°${sector.steered ? ", steered" : ""}`]],
      ["True azimuth, tilt", `${quantity(sector.azimuth_deg, "°", 1)}, ${quantity(sector.tilt_deg, "°")}`],
      ["Channel", [element("bdi", sector.band), `, number ${sector.channel}${sector.dfs ? ", DFS" : ""}`]],
      ["Centre, width", `${megahertz(sector.centre_mhz)}, ${megahertz(sector.channel_mhz)} MHz`],
      ...(sector.paired_centre_mhz === null ? [] : [["Listens on", `${megahertz(sector.paired_centre_mhz)} MHz`]]),
      ["Sends in", sector.sends_in],
      ["Power, EIRP", `${quantity(sector.power_dbm)}, ${quantity(sector.eirp_dbm, " dBm", 1)}`],
      ["Links", `${quantity(sector.links)} of at most ${quantity(sector.max_links)}`],
      ["Airtime to send", use("send")],
      ["Airtime to listen", use("listen")],
    ]),
    ...roomDetails(sector, plan.cells[index]),
    ...failureDetails({kind: "sector", index}, sector.sites_lost, "site"),
    table(["Link to", "Radio", "Length, m", "Send", "Listen"], linksOfSector(index).sort((one, other) => sent(other) - sent(one)).map(row)),
  ];
}

function siteDetails(index) {
  const site = rowOf(plan.sites, index);
  const ownCosts = ["Bought just to reach it", "Bought just to protect it"].map((name, at) => [name, plan.own_costs?.[index]?.[at]]);
  const outages = [
    ["Outage", minutes(site.outage_min, site.qualifier)],
    ...(site.has_second_path ? [["With one path", minutes(site.one_path_outage_min, site.one_path_qualifier)]] : []),
  ];
  const row = (link) => [
    placeButton("link", link),
    plan.links[plan.links.from[link] === index ? "from_radio" : "to_radio"][link] || "wire",
    plan.links.use[link] === "spare" ? "spare" : quantity(plan.links.load_mbps[link]),
  ];
  const sectors = [...plan.sectors.site.keys()].filter((sector) => plan.sectors.site[sector] === index);
  const sectorRow = (at) => [placeButton("sector", at), plan.sectors.radio[at], quantity(plan.sectors.azimuth_deg[at], "°"), quantity(plan.sectors.links[at])];
  return [
    site.served && !site.exposed ? "" : element("p", `${site.served ? "Exposed" : "Unserved"}. ${site.reason}`, "loss"),
    site.remedy ? element("p", `What would help: ${site.remedy}`) : "",
    ...(linksAt(index).length ? failureDetails({kind: "site", index}, site.sites_lost, "other site") : []),
    facts([
      ["Role", site.role + (site.fibre === "new" ? `, with new fibre for ${money(site.fibre_cost)}` : "")],
      ...(site.is_relay ? [["Relay", site.relay_cost ? `for ${money(site.relay_cost)}` : "at no cost"]] : []),
      ...(site.value === null ? [] : [["Value", money(site.value)]]),
      ...ownCosts.filter(([, cost]) => cost).map(([name, cost]) => [name, money(cost)]),
      ...placeFacts(site),
      ...(site.role === "site" ? trafficFacts(site) : []),
      ...(site.protected_share === null ? [] : [["After a failure", `${quantity(100 * site.protected_share, " %")} of the demand`]]),
      ...(site.role === "site" && site.served ? outages : []),
      ["Cluster", quantity(site.cluster)],
    ]),
    table(["Sector", "Radio", "Azimuth", "Links"], sectors.map(sectorRow)),
    table(["Link", "Radio", "Mbit/s"], linksAt(index).map(row)),
  ];
}
