// Draws the plots and connects the page's controls to the map.
"use strict";

const RESTYLE_EVERY_MS = 100;
const LEAST_DETAILS_PX = 260; // that must be in sight once a place is chosen
const onMap = (name, listener) => document.addEventListener(`map:${name}`, (event) => listener(event.detail));

function choose(map, place) {
  map.choose(place);
  byId("details").replaceChildren(...describe(place));
  byId("atlas").classList.toggle("chosen", Boolean(place));
  byId("details").parentElement.scrollTop = 0;
  if (place) revealDetails();
}

// Beside the map they may have to pass the legend. Below it, as on a phone, the map moves to the top of the screen.
function revealDetails() {
  const [details, view] = [byId("details"), byId("map").parentElement];
  const [panel, top] = [details.parentElement, (node) => node.getBoundingClientRect().top];
  const isOutOfSight = () => top(details) < 0 || top(details) > innerHeight - Math.min(LEAST_DETAILS_PX, innerHeight / 3);
  if (panel.clientHeight - (top(details) - top(panel)) < LEAST_DETAILS_PX) panel.scrollTop = top(details) - top(panel) - 8;
  if (isOutOfSight()) view.scrollIntoView({block: "start"});
}

function scaleBar(metresPerPixel) {
  const most = 120 * metresPerPixel;
  const decade = 10 ** Math.floor(Math.log10(most));
  const metres = [5, 2, 1].find((step) => step * decade <= most) * decade;
  return {pixels: metres / metresPerPixel, text: metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(1))} m`};
}

function drawScale(map) {
  const {pixels, text} = scaleBar(map.scale);
  byId("scale").style.width = `${pixels}px`;
  byId("scale").textContent = text;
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
  byId("colouring").onchange = (event) => show(event.target.value, null);
  for (const button of entries) {
    const wasPressed = () => button.getAttribute("aria-pressed") === "true";
    button.onclick = () => show(button.parentElement.dataset.colouring, wasPressed() ? null : button);
  }
  show(document.querySelector("#colouring :checked").value, null);
}

function connectStages(map) {
  if (!byId("stage")) return;
  const show = (stage) => {
    for (const caption of byId("stage").querySelectorAll("p")) caption.hidden = caption.dataset.stage !== stage;
    map.showStage(Number(stage));
  };
  byId("stage").onchange = (event) => {
    choose(map, null);
    show(event.target.value);
  };
  show(byId("stage").querySelector(":checked").value);
}

function connectNames(map) {
  const visit = (place) => {
    if (linksOf(place).some((link) => !map.hasLink(link))) byId("stage").querySelector("label:last-of-type input").click();
    byId("atlas").scrollIntoView({block: "nearest"});
    choose(map, place);
    map.visit(place);
  };
  document.addEventListener("click", (event) => {
    const button = event.target.closest(".place");
    const [kind, index] = Object.entries(button?.dataset ?? {})[0] ?? [];
    if (kind) visit({kind, index: Number(index)});
  });
  connectSearch(visit);
}

async function start() {
  const plots = JSON.parse(byId("plan-plots").textContent);
  await Bokeh.embed.embed_item(plots.map, "map");
  const map = new PlanMap(Bokeh.documents[0]);
  const parts = [connectView, connectPointer, connectColours, connectStages, connectNames, connectMarks, connectPrinter];
  for (const connect of parts) connect(map);
  map.showAll();
  map.restyle();
  choose(map, null);
  if (byId("convergence")) await Bokeh.embed.embed_item(plots.convergence, "convergence");
  document.body.dataset.ready = "true";
}

start();
