// Adds an audit's findings to the side panel of a plan. In `plan.audit`, a link has a value for what each end sends.
"use strict";

function withFindings(details, findings) {
  return (index) => [...findings(index), ...details(index)];
}

function linkFindings(index) {
  const {margin_db: margin, predicted_dbm: predicted, measured_dbm: measured, verdict} = rowOf(plan.audit, index);
  const link = rowOf(plan.links, index);
  if (link.status === "wire") return [];
  const both = (name, values, unit) => [name, ...values.map((value) => quantity(value, unit, 1))];
  const isDead = link.from_capacity_mbps === 0 || link.to_capacity_mbps === 0;
  return [
    isDead ? element("p", "It does not close both ways.", "loss") : "",
    verdict ? element("p", `By its measured level, the link is ${verdict}.`, verdict === "as predicted" ? "kept" : "loss") : "",
    table(["Sent by", placeButton("site", link.from), placeButton("site", link.to)], [
      both("Margin", margin, " dB"),
      ...(verdict ? [both("Predicted to arrive at", predicted, " dBm"), both("Measured at", measured, " dBm")] : []),
    ]),
  ];
}

function siteFindings(index) {
  const site = rowOf(plan.sites, index);
  const lack = [site.uplink_shortfall_mbps, site.downlink_shortfall_mbps].map((mbps) => quantity(mbps, "", 1));
  return [
    facts([
      ...(site.served ? [] : [["Short up, down", `${lack.join(", ")} Mbit/s`]]),
      ...(site.growth_factor === null ? [] : [["Its branch can carry", `${quantity(site.growth_factor, "", 2)} × its demand`]]),
    ]),
  ];
}

linkDetails = withFindings(linkDetails, linkFindings);
siteDetails = withFindings(siteDetails, siteFindings);
