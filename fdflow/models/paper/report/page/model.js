// The side panel in the paper's model.
"use strict";

const subchannelNumbers = Array.from({length: plan.subchannels}, (_, index) => index + 1);

// Nothing is rerouted in this model.
const INVITATION = "Click a link or a site for its details and what its failure cuts off.";
const detourAround = () => [];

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

function linkDetails(index) {
  const link = rowOf(plan.links, index);
  return [
    loss(link.sites_lost, "site"),
    guessNote(link),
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
    ...(link.status === "wire" ? [] : [...pathDetails(plan.paths[index]), ...radioDetails(link)]),
  ];
}

function siteDetails(index) {
  const site = rowOf(plan.sites, index);
  return [
    site.served ? loss(site.sites_lost, "other site") : element("p", `Unserved. ${site.reason}`, "loss"),
    site.remedy ? element("p", `What would help: ${site.remedy}`) : "",
    facts([
      ["Role", site.role + (site.full_duplex ? ", full duplex" : "")],
      ...placeFacts(site),
      ...(site.role === "root" ? [] : trafficFacts(site)),
      ["Radios", quantity(site.radios)],
      ["Power", quantity(site.power_dbm, " dBm", 1)],
      ["Cluster", quantity(site.cluster)],
    ]),
    table(["Link", "Mbit/s"], linksAt(index).map((link) => [placeButton("link", link), quantity(plan.links.load_mbps[link])])),
  ];
}
