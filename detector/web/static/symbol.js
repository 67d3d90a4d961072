// The chart card: one symbol's recent bars, or the bars around one event.

import { get } from "./api.js";
import { watchList } from "./preferences.js";

/** The stored charts of an episode's events, each of which may hold only a part of it, as one. */
function joinedBars(charts) {
  const places = new Map(charts.flatMap((bars) => bars.time.map((time, index) => [time, [bars, index]])));
  const ordered = [...places.keys()].sort().map((time) => places.get(time));
  return Object.fromEntries(Object.keys(charts[0]).map((name) => [name, ordered.map(([bars, index]) => bars[name][index])]));
}

export class SymbolCard {
  #chosen = null; // A symbol or an event's id, and what has been fetched for it.
  #charted = null;

  constructor(listeners) {
    this.listeners = listeners;
    $("watch").onclick = () => {
      watchList.toggle(this.#chosen.symbol);
      this.#drawTitle();
      listeners.onWatch();
    };
  }

  get id() {
    return this.#chosen?.id;
  }

  choose({ symbol = null, id = null, event = null }) {
    this.#chosen = { symbol, id, event };
  }

  redraw() {
    if (this.#charted) (this.#charted.curve ? drawCurve : drawSymbol)($("chart"), this.#charted);
  }

  async refresh(status) {
    const asked = this.#chosen;
    if (!asked || !status) return;
    try {
      const next = await this.#fetch(asked, status);
      if (asked !== this.#chosen) return;
      this.#show(null);
      if (JSON.stringify(next) !== JSON.stringify(this.#charted)) {
        this.#charted = next;
        this.redraw();
      }
    } catch (error) {
      if (error.status === undefined) throw error;
      const absent = asked.id && !asked.event ? "This event is no longer stored." : "No recent bars of this symbol.";
      if (asked === this.#chosen) this.#show(error.status === 404 ? absent : `${error.message}.`);
    }
  }

  /** A market event is charted by its largest mover. */
  async #fetch(asked, status) {
    let stored = null;
    if (asked.id && !asked.event?.curve) {
      stored = await get("event", { id: asked.id }).catch((error) => asked.event ? null : Promise.reject(error));
      asked.event = stored?.event ?? asked.event;
    }
    if (asked.event?.curve) return asked.event;
    const mover = asked.event?.movers?.[0];
    if (mover) stored = await get("event", { id: mover.id }).catch(() => null);
    const symbol = (asked.symbol = (mover ?? asked.event ?? asked).symbol);
    this.#rows(asked, stored?.event); // The heading stands even if there are no bars.
    const recent = await get("bars", { symbol }).catch((error) => stored?.bars ?? Promise.reject(error));
    // Searching the stream is the costly part, so it is done only when the bars have changed.
    const key = JSON.stringify([recent.time.at(-1), recent.bilstm]);
    if (key !== asked.key) {
      const found = await get("events", { symbol, limit: 1000 }).catch(() => null);
      if (found) Object.assign(asked, { key, events: found.events.reverse().filter((e) => e.symbol === symbol) });
    }
    const rows = this.#rows(asked, stored?.event);
    const row = mover ? null : asked.row;
    let [bars, releases] = [recent, recent.releases];
    if (stored?.bars && (recent === stored.bars || recent.time[0] > stored.bars.time[0])) {
      const others = (row?.events ?? []).filter(({ id }) => id !== asked.id);
      const charts = await Promise.all(others.map(({ id }) => get("event", { id }).catch(() => null)));
      bars = joinedBars([stored, ...charts].flatMap((chart) => chart?.bars ?? []));
      const all = [stored, ...charts].flatMap((chart) => chart?.releases ?? []);
      releases = [...new Map(all.map((release) => [JSON.stringify(release), release])).values()];
    }
    const truth = (status.demo?.recent ?? []).filter(([s, , how]) => s === symbol && how !== "false").map((row) => row[1]);
    const settings = { ...status.settings, differences: recent.differences ?? asked.event?.difference !== undefined };
    return { symbol, bars, rows, releases, truth, settings, chosen: row?.id, focus: asked.event?.time, zoom: true };
  }

  /** The symbol's rows, of which it notes the one asked for. The table's events come last, so that both agree. */
  #rows(asked, stored) {
    const known = [stored ?? asked.event ?? [], asked.events ?? [], this.listeners.eventsOf(asked.symbol)].flat();
    const rows = rowsOf(known);
    asked.row = rows.find((row) => row.events.some(({ id }) => id === asked.id));
    asked.event = asked.row?.events.find(({ id }) => id === asked.id) ?? asked.event;
    return rows;
  }

  #show(trouble) {
    const { event, row = event && rowOf([event]) } = this.#chosen;
    this.#drawTitle();
    $("chart").hidden = Boolean(trouble);
    $("no-chart").hidden = !trouble;
    $("no-chart").textContent = trouble ?? "";
    const tenors = event?.tenors && `${event.tenors.slice(0, 6).join(", ")}${event.tenors.length > 6 ? ", …" : ""}`;
    if (tenors) $("why").textContent = `${format.time(event.time)} · ${format.note(event)} · at fault: ${tenors}`;
    else $("why").replaceChildren(...(event ? headingOf(row, event) : []));
    if ($("movers").dataset.id !== event?.id) {
      $("movers").dataset.id = event?.id;
      $("movers").replaceChildren(...moverButtons(event, this.listeners.onPick));
    }
  }

  #drawTitle() {
    const { symbol, event } = this.#chosen;
    const own = symbol ?? event?.symbol;
    $("symbol").textContent = event?.movers ? `Market: ${own}` : own ?? "Event";
    $("watch").hidden = !symbol;
    $("watch").ariaPressed = watchList.symbols.has(symbol);
    $("watch").textContent = watchList.symbols.has(symbol) ? "★ Watching" : "☆ Watch";
  }
}
