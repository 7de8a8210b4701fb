// Draws the plots and connects the page's controls to the map.
"use strict";

const RESTYLE_EVERY_MS = 100;
const byId = (id) => document.getElementById(id);
const onMap = (name, listener) => document.addEventListener(`map:${name}`, (event) => listener(event.detail));

function choose(map, place) {
  map.choose(place);
  byId("details").replaceChildren(...describe(place));
}

function drawScale(map) {
  const most = 120 * map.scale;
  const decade = 10 ** Math.floor(Math.log10(most));
  const metres = [5, 2, 1].find((step) => step * decade <= most) * decade;
  byId("scale").style.width = `${metres / map.scale}px`;
  byId("scale").textContent = metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(1))} m`;
}

function connectView(map) {
  let isDue = false;
  onMap("moved", () => {
    map.moved();
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      map.restyle();
      drawScale(map);
    }, RESTYLE_EVERY_MS);
  });
  onMap("resized", () => map.resized());
  byId("zoom-in").onclick = () => map.zoom(2);
  byId("zoom-out").onclick = () => map.zoom(1 / 2);
  byId("zoom-all").onclick = () => map.showAll();
}

function connectPointer(map) {
  const tooltip = byId("tooltip");
  onMap("tap", (point) => choose(map, map.placeAt(point)));
  onMap("mousemove", (point) => {
    const place = map.placeAt(point);
    tooltip.hidden = !place;
    byId("map").classList.toggle("over", Boolean(place));
    if (!place) return;
    tooltip.replaceChildren(...placeName(place));
    tooltip.style.left = `${Math.min(point.sx + 12, map.plot.inner_width - tooltip.offsetWidth - 4)}px`;
    tooltip.style.top = `${Math.max(point.sy - 32, 4)}px`;
  });
  for (const name of ["mouseleave", "moved"]) onMap(name, () => (tooltip.hidden = true));
}

function connectColours(map) {
  const entries = document.querySelectorAll(".legend button");
  const show = (name, pressed) => {
    for (const legend of document.querySelectorAll(".legend")) legend.hidden = legend.dataset.colouring !== name;
    for (const button of entries) button.setAttribute("aria-pressed", button === pressed);
    map.colour(name, pressed ? Number(pressed.dataset.class) : null);
  };
  document.querySelector(".switch").onchange = (event) => show(event.target.value, null);
  for (const button of entries) {
    const wasPressed = () => button.getAttribute("aria-pressed") === "true";
    button.onclick = () => show(button.parentElement.dataset.colouring, wasPressed() ? null : button);
  }
  show(document.querySelector(".switch :checked").value, null);
}

function connectNames(map) {
  const visit = (place) => {
    choose(map, place);
    map.visit(place);
    byId("atlas").scrollIntoView({block: "nearest"});
  };
  document.addEventListener("click", (event) => {
    const button = event.target.closest(".place");
    const [kind, index] = Object.entries(button?.dataset ?? {})[0] ?? [];
    if (kind) visit({kind, index: Number(index)});
  });
  byId("find").onsubmit = (event) => {
    event.preventDefault();
    const typed = event.target.elements.site.value.trim();
    const index = findSite(typed);
    if (index >= 0) visit({kind: "site", index});
    else byId("details").replaceChildren(element("p", `No site has “${typed}” in its name.`, "note"));
  };
}

function findSite(typed) {
  const [names, wanted] = [plan.sites.id.map((id) => id.toLowerCase()), typed.toLowerCase()];
  const whole = [plan.sites.id.indexOf(typed), names.indexOf(wanted)].find((index) => index >= 0);
  return whole ?? names.findIndex((name) => name.includes(wanted));
}

async function start() {
  const plots = JSON.parse(byId("plan-plots").textContent);
  await Bokeh.embed.embed_item(plots.map, "map");
  const map = new PlanMap(Bokeh.documents[0]);
  for (const connect of [connectView, connectPointer, connectColours, connectNames]) connect(map);
  map.showAll();
  map.restyle();
  choose(map, null);
  if (byId("convergence")) await Bokeh.embed.embed_item(plots.convergence, "convergence");
  document.body.dataset.ready = "true";
}

start();
