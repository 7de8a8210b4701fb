// The reader's marks on links and sites, as tables to download and the command that plans with them.
// A table replaces the one that the run had, so each starts from what the run was told: `plan.overrules`.
"use strict";

const MARK_KINDS = {
  never: {key: "input.forbidden_links", columns: ["from", "to"], hint: "Plan without this link"},
  keep: {key: "input.required_links", columns: ["from", "to", "radio"], hint: "Build this link, with this radio, in every plan"},
  drop: {key: "input.dropped_sites", columns: ["id"], hint: "Plan without this site's demand, and buy nothing for it"},
};
const MARK_FIELDS = ["scenario", "from", "out"];

// For each kind, its rows by their sites. A row is {sites, radio}.
function toldAlready() {
  const rows = (kind) => (plan.overrules?.[kind] ?? []).map((row) => [row].flat());
  const keyed = ([one, other, radio]) => keyedRow([one, other].filter((site) => site !== undefined), radio);
  return Object.fromEntries(Object.keys(MARK_KINDS).map((kind) => [kind, new Map(rows(kind).map(keyed))]));
}

function keyedRow(sites, radio) {
  return [String([...sites].sort()), {sites, radio}];
}

function rowOfPlace({kind, index}) {
  return kind === "site" ? keyedRow([index]) : keyedRow([plan.links.from[index], plan.links.to[index]], plan.links.radio[index]);
}

const [told, marked] = [toldAlready(), toldAlready()];

// A required link to a dropped site would be refused.
function rowsInForce(kind) {
  const hasDroppedEnd = ({sites}) => sites.some((site) => marked.drop.has(String(site)));
  return new Map([...marked[kind]].filter(([, row]) => kind !== "keep" || !hasDroppedEnd(row)));
}

function changedMarks(kind) {
  const [before, after] = [told[kind], rowsInForce(kind)];
  const onlyIn = (one, other, isNew) => [...one].filter(([key]) => !other.has(key)).map(([key, row]) => ({kind, key, row, isNew}));
  return [...onlyIn(after, before, true), ...onlyIn(before, after, false)];
}

function toggleMark(kind, key, row) {
  if (!marked[kind].delete(key)) {
    marked[kind].set(key, told[kind].get(key) ?? row);
    marked[{never: "keep", keep: "never"}[kind]]?.delete(key);
  }
  document.dispatchEvent(new CustomEvent("map:marked"));
}

function markButtons(place) {
  const isWire = place.kind === "link" && plan.links.status[place.index] === "wire";
  if (!byId("marks") || place.kind === "sector" || isWire) return "";
  if (place.kind === "link" && plan.overrules.pinned.includes(place.index)) {
    return element("p", "It is pinned. To do without it, first unpin it among the built links.", "note");
  }
  const [key, row] = rowOfPlace(place);
  const buttons = (place.kind === "site" ? ["drop"] : ["never", "keep"]).map((kind) => {
    const button = Object.assign(element("button", kind[0].toUpperCase() + kind.slice(1), kind), {title: MARK_KINDS[kind].hint});
    button.setAttribute("aria-pressed", rowsInForce(kind).has(key));
    button.disabled = kind === "keep" && row.sites.some((site) => marked.drop.has(String(site)));
    button.onclick = () => toggleMark(kind, key, row);
    return button;
  });
  const count = Object.keys(MARK_KINDS).flatMap(changedMarks).length;
  const apply = Object.assign(element("a", `Apply ${count} mark${count === 1 ? "" : "s"}`), {href: "#marks"});
  return element("div", [element("span", "In the next plan"), ...buttons, count ? apply : ""], "overrule");
}

// Every cell is quoted, so that no id can be taken for a separator. Excel needs the byte order mark to read UTF-8.
function markTable(kind) {
  const cell = (text) => `"${text.replaceAll('"', '""')}"`;
  const cells = ({sites, radio}) => [...sites.map((site) => plan.overrules.cells[site] ?? plan.sites.id[site]), ...(kind === "keep" ? [radio] : [])];
  const lines = [MARK_KINDS[kind].columns, ...[...rowsInForce(kind).values()].map((row) => cells(row).map(cell))];
  const text = lines.map((line) => `${line.join(",")}\r\n`).join("");
  return /[^\0-~]/.test(text) ? `\ufeff${text}` : text;
}

function shellWord(text) {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

function nextRun(run) {
  const [, stem, version] = run.match(/^(.*?)(?:-v(\d+))?$/s);
  return `${stem}-v${Number(version ?? 1) + 1}`;
}

// A file that `--set` names counts from the scenario's folder, so unless that is this one it gets its whole path.
function markCommand() {
  const {preset, overrides} = plan.origin;
  const [scenario, from, out] = MARK_FIELDS.map((name) => byId(`mark-${name}`).value.trim());
  const path = (name) => (name.startsWith("~/") ? `~/${shellWord(name.slice(2))}` : shellWord(name.replace(/^-/, "./-")));
  const stem = out.replace(/\/+$/, "").split("/").at(-1).replace(/[^\w.-]+/g, "_").replace(/^[.-]+/, "");
  const isBeside = preset === null && !scenario.includes("/");
  // A table that an earlier `--set` named is downloaded again, since its folder may not be known.
  const kinds = Object.keys(MARK_KINDS).filter((kind) => changedMarks(kind).length || overrides.some(([key]) => key === MARK_KINDS[kind].key));
  const files = new Map(kinds.filter((kind) => rowsInForce(kind).size).map((kind) => [kind, `${stem}-${kind}.csv`]));
  const setting = (kind) => {
    const [key, file] = [MARK_KINDS[kind].key, files.get(kind) ?? "none"];
    return isBeside || !files.has(kind) ? `${key}=${file}` : `"${key}=$PWD/${file}"`;
  };
  const kept = overrides.filter(([key]) => !kinds.some((kind) => MARK_KINDS[kind].key === key));
  const words = [
    preset === null ? `fdflow plan ${path(scenario)}` : `fdflow demo${preset && ` --preset ${preset}`}`,
    `--from ${path(from)} --out ${path(out)}`,
    ...[...kept.map((pair) => shellWord(pair.join("="))), ...kinds.map(setting)].map((word) => `--set ${word}`),
  ];
  const unknown = plan.origin.incomplete.filter((name) => [scenario, from].includes(name) || kept.some(([, value]) => value.includes(name)));
  return {command: words.join(" "), files, unknown};
}

function downloadLink(name, text) {
  return Object.assign(element("a", name), {download: name, href: `data:text/csv;charset=utf-8,${encodeURIComponent(text)}`});
}

function markEntry({kind, key, row, isNew}) {
  const names = row.sites.flatMap((site, at) => [at ? ` ${plan.joint} ` : "", placeButton("site", site)]);
  const isForced = !isNew && marked[kind].has(key);
  const undo = Object.assign(element("button", "Undo", "undo"), {onclick: () => toggleMark(kind, key, row)});
  const remark = isForced ? "an end is dropped" : kind === "keep" ? row.radio : "";
  return element("li", [element("b", isNew ? kind : `no longer ${kind}`, kind), ...names, " ", element("small", remark), isForced ? "" : undo]);
}

function showMarks(map) {
  const changes = Object.keys(MARK_KINDS).flatMap(changedMarks);
  const {command, files, unknown} = markCommand();
  const links = [...files].map(([kind, name]) => downloadLink(name, markTable(kind)));
  byId("marks").hidden = !changes.length;
  byId("mark-list").replaceChildren(...changes.map(markEntry));
  byId("mark-tables").replaceChildren(...links.flatMap((link, at) => [at ? ", " : "", link]));
  byId("mark-tables").parentElement.hidden = !links.length;
  byId("mark-command").textContent = command;
  byId("mark-incomplete").textContent = unknown.length ? `A report holds no absolute path, so add the folder of ${unknown.join(" and of ")}.` : "";
  for (const kind of ["never", "keep"]) {
    const rows = rowsInForce(kind);
    map.shadeLinks(kind, rows.size ? [...plan.links.from.keys()].filter((index) => rows.has(rowOfPlace({kind: "link", index})[0])) : []);
  }
  map.part("marked sites").data = pointsOf([...marked.drop.values()].map(({sites}) => sites[0]));
}

function connectMarks(map) {
  if (!byId("marks")) return;
  const {scenario, run, preset} = plan.origin;
  const values = {scenario, from: run, out: nextRun(run)};
  for (const name of MARK_FIELDS) Object.assign(byId(`mark-${name}`), {value: values[name], oninput: () => showMarks(map)});
  byId("mark-scenario").parentElement.hidden = preset !== null;
  onMap("marked", () => {
    showMarks(map);
    const buttons = () => [...byId("details").querySelectorAll(".overrule button")];
    const focused = buttons().indexOf(document.activeElement);
    byId("details").querySelector(".overrule")?.replaceWith(markButtons(map.chosen));
    buttons()[focused]?.focus({preventScroll: true});
  });
  showMarks(map);
}
