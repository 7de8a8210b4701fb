// Finds sites by any part of their names, whatever the case and the accents.
"use strict";

const MOST_MATCHES = 500;
const PLAIN_LETTERS = [..."abcdefghijklmnopqrstuvwxyz", "ae", "oe"];
const collator = new Intl.Collator("en", {sensitivity: "base"});
const plainLetters = new Map();

// Unicode takes é apart, but not ø or ł. The collator knows those.
function plainLetter(letter) {
  if (!plainLetters.has(letter)) plainLetters.set(letter, PLAIN_LETTERS.find((plain) => !collator.compare(plain, letter)) ?? letter);
  return plainLetters.get(letter);
}

function folded(name) {
  const bare = name.normalize("NFKD").replace(/\p{M}/gu, "").toUpperCase().toLowerCase();
  return bare.replace(/[^ -~]/gu, (letter) => (/\s/.test(letter) ? " " : plainLetter(letter))).replace(/ +/g, " ").trim();
}

// The best first: the name as typed, the whole name, its start, and any other part.
function findSites(typed, foldedNames) {
  const wanted = folded(typed);
  const rank = (site) => [plan.sites.id[site] === typed.trim(), foldedNames[site] === wanted, foldedNames[site].startsWith(wanted), true].indexOf(true);
  const found = wanted ? [...foldedNames.keys()].filter((site) => foldedNames[site].includes(wanted)) : [];
  return found.map((site) => ({site, rank: rank(site)})).sort((one, other) => one.rank - other.rank);
}

function connectSearch(visit) {
  const [input, list] = [byId("find").querySelector("input"), byId("matches")];
  let foldedNames = null;
  const offer = () => {
    foldedNames ??= plan.sites.id.map(folded);
    const found = findSites(input.value, foldedNames);
    const count = found.length === 1 ? "1 site" : `${quantity(found.length)} sites`;
    const note = found.length ? count + (found.length > MOST_MATCHES ? ": type more to see the rest" : "") : `No site has “${input.value.trim()}” in its name.`;
    list.replaceChildren(element("p", note, "note"), ...found.slice(0, MOST_MATCHES).map(({site}) => placeButton("site", site)));
    list.hidden = !input.value.trim();
    list.scrollIntoView({block: "nearest"});
    return found;
  };
  input.oninput = input.onclick = offer;
  byId("find").onkeydown = (event) => {
    const stops = [input, ...list.querySelectorAll("button")];
    const step = {ArrowDown: 1, ArrowUp: -1}[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(event.target) + step]?.focus();
    } else if (event.key === "Escape") {
      list.hidden = true;
    } else if (event.key === "Enter" && event.target === input) {
      const found = offer();
      if (found.length) visit({kind: "site", index: found[0].site});
      list.hidden ||= found.length === 1;
    }
  };
  document.addEventListener("click", (event) => (list.hidden ||= event.target !== input));
}
