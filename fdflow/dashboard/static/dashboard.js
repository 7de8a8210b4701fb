// Keeps the page live and draws its charts. Everything else works without scripts.
"use strict";

const REFRESH_MS = 3000;
const regions = (page) => [...page.querySelectorAll("[data-live]")];
const served = new Map(regions(document).map((region) => [region.id, region.innerHTML]));
let chartViews = [];

async function fetchOk(url) {
  // fetch refuses an address that holds a user name and password.
  const address = new URL(url, location.href);
  address.username = address.password = "";
  const response = await fetch(address);
  if (!response.ok) throw new Error(`${url}: ${response.status}`);
  return response;
}

async function drawCharts() {
  const section = document.querySelector("[data-charts]:not([data-drawn])");
  if (!section) return;
  const items = await (await fetchOk(section.dataset.charts)).json();
  for (const view of chartViews) view.remove();
  for (const bokehDocument of Bokeh.documents.splice(0)) bokehDocument.clear();
  chartViews = [];
  for (const target of section.querySelectorAll("[data-chart]")) {
    if (!(target.dataset.chart in items)) return; // the runs were removed since the page was made
    const views = await Bokeh.embed.embed_item(items[target.dataset.chart], target);
    chartViews.push(...views);
    target.onclick = () => openPointedRun(views.roots[0].model.document.get_model_by_name("runs"));
  }
  section.dataset.drawn = "";
}

function openPointedRun(source) {
  const [place] = source.inspected.indices;
  if (place !== undefined) location.href = `./run?${new URLSearchParams({ run: source.data.run[place] })}`;
}

const ticked = () => [...document.querySelectorAll("input[name=run]:checked")];

function isInUse(region) {
  const selection = getSelection();
  const hasSelectedText = !selection.isCollapsed && region.contains(selection.anchorNode);
  return hasSelectedText || region.querySelector("input[type=search]:focus, :focus-visible, :active") !== null;
}

function replaceRegion(region, html) {
  const names = new Set(ticked().map((box) => box.value));
  region.innerHTML = html;
  for (const box of region.querySelectorAll("input[name=run]")) box.checked = names.has(box.value);
  served.set(region.id, html);
}

async function refresh() {
  const text = await (await fetchOk(location.href)).text();
  for (const fresh of regions(new DOMParser().parseFromString(text, "text/html"))) {
    const region = document.getElementById(fresh.id);
    if (fresh.innerHTML !== served.get(fresh.id) && !isInUse(region)) replaceRegion(region, fresh.innerHTML);
  }
}

async function keepLive(isFirst) {
  try {
    if (!isFirst && !document.hidden) await refresh();
    await drawCharts();
    document.getElementById("offline").hidden = true;
  } catch (error) {
    console.info(error); // leaving the page in the middle of a request ends up here too
    document.getElementById("offline").hidden = false;
  }
  setTimeout(keepLive, REFRESH_MS);
}

// A third tick takes the place of one of the two before it.
document.addEventListener("change", ({ target }) => {
  for (const box of ticked().filter((other) => other !== target).slice(target.checked ? 1 : 2)) box.checked = false;
});

keepLive(true);
