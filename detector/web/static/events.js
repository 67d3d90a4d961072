// The table of events: newest first, each row changing in place as its status does.

import { follow, get, pause } from "./api.js";

const MOST_ROWS = 300;
const MOST_MARKETS = 20;
const REDRAW_MS = 200;

export class EventTable {
  #events = new Map(); // By id, oldest first.
  #rows = new Map();
  #following = new AbortController();
  #timer = null;
  #selected = null;
  #opened = new Set(); // Market events whose movers are shown.

  constructor(listeners) {
    this.listeners = listeners;
  }

  newestJump() {
    return [...this.#events.values()].findLast((e) => e.kind === "jump" && e.status === "confirmed");
  }

  /** After a change in how cells are written. */
  rewrite() {
    for (const row of this.#rows.values()) delete row.dataset.status;
    this.#draw();
  }

  select(id) {
    this.#selected = id;
    this.#draw();
  }

  /** Starts afresh with the events that pass `filter`. */
  async show(filter) {
    this.#following.abort();
    const { signal } = (this.#following = new AbortController());
    let first;
    while (!(first = await get("events", { ...filter, limit: 2 * MOST_ROWS }).catch(() => null))) {
      this.listeners.onLive(false);
      $("no-events").textContent = "Events cannot be loaded. Trying again…";
      await pause(1000);
      if (signal.aborted) return;
    }
    if (signal.aborted) return;
    this.#events.clear();
    $("no-events").textContent = Object.values(filter).some(Boolean)
      ? "No recent event matches these filters."
      : "No events yet. They appear here as they happen.";
    this.#add(first.events.reverse());
    this.listeners.onPast(first.events);
    follow(filter, first.after, signal, {
      ...this.listeners,
      onEvents: (events) => (this.#add(events), this.listeners.onEvents(events)),
    });
  }

  #add(events) {
    for (const event of events) this.#events.set(event.id, event);
    // A market event outlasts the crowd of its own symbols' events.
    const spare = [...this.#events.values()].filter((e) => e.kind !== "market");
    const markets = [...this.#events.values()].filter((e) => e.kind === "market").slice(0, -MOST_MARKETS);
    for (const { id } of [...markets, ...spare]) {
      if (this.#events.size <= MOST_ROWS) break;
      this.#events.delete(id);
    }
    this.#timer ??= setTimeout(() => this.#draw(), REDRAW_MS);
  }

  #draw() {
    clearTimeout(this.#timer);
    this.#timer = null;
    const shown = this.#oldestFirst();
    const ids = new Set(shown.map(({ event }) => event.id));
    for (const [id, row] of this.#rows) {
      if (!ids.has(id)) {
        row.remove();
        this.#rows.delete(id);
      }
    }
    let below = null;
    for (const { event, inside } of shown) {
      const row = this.#rows.get(event.id) ?? el("tr");
      this.#rows.set(event.id, row);
      if (row.dataset.status !== event.status) {
        row.dataset.status = event.status;
        row.onclick = () => {
          if (event.kind === "market" && !this.#opened.delete(event.id)) this.#opened.add(event.id);
          this.listeners.onPick(event);
        };
        row.replaceChildren(...eventCells(event));
      }
      row.classList.toggle("selected", event.id === this.#selected);
      row.classList.toggle("inside", inside);
      if (event.kind === "market") row.ariaExpanded = this.#opened.has(event.id);
      if (!row.isConnected || row.nextSibling !== below) $("events").insertBefore(row, below);
      below = row;
    }
    $("no-events").hidden = this.#events.size > 0;
  }

  /** A market event stands for its bar's jumps and gaps, which show beneath it when it is open. */
  #oldestFirst() {
    const events = [...this.#events.values()].sort((a, b) => a.time.localeCompare(b.time));
    const bar = (event) => `${event.interval} ${event.time}`;
    const movers = new Map(events.filter((e) => e.kind === "market").map((market) => [bar(market), new Map(
      market.movers.map((mover) => [mover.id, { ...market, ...mover, kind: "jump", status: "alerted" }]),
    )]));
    const alone = events.filter((e) => !(["jump", "gap"].includes(e.kind) && movers.get(bar(e))?.set(e.id, e)));
    return alone.flatMap((event) => {
      const inside = this.#opened.has(event.id) ? [...movers.get(bar(event)).values()] : [];
      inside.sort((a, b) => Math.abs(a.return) - Math.abs(b.return));
      return [...inside.map((each) => ({ event: each, inside: true })), { event, inside: false }];
    });
  }
}
