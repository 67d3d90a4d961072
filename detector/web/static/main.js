// Ties the dashboard together.

import { get, pause } from "./api.js";
import { EventTable } from "./events.js";
import { exportEvents } from "./export.js";
import { drawAttention, drawDemo, drawHealth } from "./health.js";
import { Notifications, setUpZones, watchList } from "./preferences.js";
import { SymbolCard } from "./symbol.js";

let status = null;
let pinned = false; // Until the user picks, the chart follows the newest jump.
let trimmedAt = -Infinity;

const notifications = new Notifications(pickEvent);
const card = new SymbolCard({ onPick: pickEvent, onWatch: drawWatchList, eventsOf: (symbol) => table.eventsOf(symbol) });
const table = new EventTable({
  onPick: pickEvent,
  onEvents: (news) => notifications.consider(news),
  onPast: (events) => notifications.know(events),
  onTrimmed: () => (trimmedAt = Date.now()),
  onLive(live) {
    $("connection").textContent = live ? "Live" : "Reconnecting";
    $("connection").className = `pill ${live ? "good" : "bad"}`;
  },
});

/** A mover has only the id of its event. */
function pickEvent(event, scroll = event.kind !== "market") {
  history.pushState(null, "", `?${new URLSearchParams({ event: event.id })}`);
  openAddress(event.status ? event : null, scroll);
}

function pick(symbol) {
  history.pushState(null, "", `?${new URLSearchParams({ symbol })}`);
  openAddress();
}

/** The page's address says what is charted, so that it can be sent to someone. */
function openAddress(event = null, scroll = true) {
  const query = new URLSearchParams(location.search);
  pinned = query.has("event") || query.has("symbol");
  if (!pinned) return;
  choose({ symbol: query.get("symbol"), id: query.get("event"), event });
  if (scroll) $("symbol-card").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function choose(what) {
  card.choose(what);
  table.select(what.id);
  return card.refresh(status);
}

function drawWatchList() {
  const { symbols } = watchList;
  $("watch-list").hidden = !symbols.size;
  $("watched").replaceChildren(...[...symbols].map((symbol) => symbolButton(symbol, () => pick(symbol))));
  if ($("only-watched").checked) {
    $("only-watched").checked = symbols.size > 0;
    table.show(filter());
  }
}

function troubles({ waiting_for, problems, warnings }) {
  const found = new Set([...waiting_for, ...problems, ...warnings]);
  if (Date.now() - trimmedAt < 60_000) found.add("some events left the capped stream before this page read them");
  return found.size ? `Attention: ${[...found].join("; ")}.` : "";
}

function showBanner(text) {
  $("banner").textContent = text;
  $("banner").hidden = !text;
}

async function refresh() {
  const [fresh, { rejected }] = await Promise.all([get("status"), get("rejected", { limit: 5 })]);
  status = fresh;
  const { settings, workers } = status;
  const market = workers.length ? [workers[0].market_open ? "open" : "closed"] : [];
  $("settings").textContent = [settings.topic, `${settings.interval} bars`, [settings.calendars.join(", "), ...market].join(" "), settings.method].join(" · ");
  showBanner(troubles(status));
  drawHealth(workers);
  drawAttention(workers, rejected, pick);
  drawDemo(status.demo, pick);
  const newest = pinned ? null : table.newestJump();
  await (newest && newest.id !== card.id ? choose({ id: newest.id, event: newest }) : card.refresh(status));
}

function askForToken() {
  $("main").hidden = $("connection").hidden = true;
  $("login").hidden = false;
  $("login-error").textContent = sessionStorage.getItem("token") ? "That token was not accepted." : "";
  return new Promise((resolve) => {
    $("login").onsubmit = (submit) => {
      submit.preventDefault();
      sessionStorage.setItem("token", $("token").value.trim().replace(/[^!-~]/g, "?"));
      $("main").hidden = $("connection").hidden = false;
      $("login").hidden = true;
      resolve();
    };
  });
}

function filter() {
  const given = Object.fromEntries([...new FormData($("filters"))].map(([name, value]) => [name, value.trim()]));
  if (!given.symbol && $("only-watched").checked) given.symbol = [...watchList.symbols].join(",");
  return given;
}

let typing;
$("filters").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => table.show(filter()), 250);
};
$("filters").onsubmit = (submit) => {
  submit.preventDefault();
  const symbol = $("filters").elements.symbol.value.trim();
  if (symbol) pick(symbol);
};
$("only-watched").onchange = () => table.show(filter());
$("export").onclick = async () => {
  $("export").disabled = true;
  const outcome = await exportEvents(filter()).then((whole) => (whole ? "CSV" : "CSV (newest only)"), () => "CSV failed");
  Object.assign($("export"), { disabled: false, textContent: outcome });
};
onpopstate = () => openAddress();

setUpTheme(() => card.redraw());
setUpZones(() => (table.rewrite(), card.redraw(), refresh().catch(() => null)));
drawWatchList();
// Whoever follows a link has come for the chart, so on a phone it stands first.
document.body.classList.toggle("linked", location.search !== "");
openAddress(null, false);
table.show(filter());
for (;;) {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (error.status === 401) {
      await askForToken();
      continue;
    }
    showBanner(`${error.message}. What you see may be out of date; trying again.`);
  }
  await pause(1500);
}
