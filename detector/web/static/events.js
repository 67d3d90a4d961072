// The table of events: newest first, each row changing in place as its status does.

import { follow, get, pause } from "./api.js";

const MOST_ROWS = 300;
const REDRAW_MS = 200;

export class EventTable {
  #events = new Map(); // By id, oldest first.
  #rows = new Map();
  #following = new AbortController();
  #timer = null;
  #selected = null;

  constructor(listeners) {
    this.listeners = listeners;
  }

  newestJump() {
    return [...this.#events.values()].findLast((e) => e.kind === "jump" && e.status === "confirmed");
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
    follow(filter, first.after, signal, { ...this.listeners, onEvents: (events) => this.#add(events) });
  }

  #add(events) {
    for (const event of events) this.#events.set(event.id, event);
    for (const id of this.#events.keys()) {
      if (this.#events.size <= MOST_ROWS) break;
      this.#events.delete(id);
    }
    this.#timer ??= setTimeout(() => this.#draw(), REDRAW_MS);
  }

  #draw() {
    clearTimeout(this.#timer);
    this.#timer = null;
    for (const [id, row] of this.#rows) {
      if (!this.#events.has(id)) {
        row.remove();
        this.#rows.delete(id);
      }
    }
    let below = null;
    for (const event of [...this.#events.values()].sort((a, b) => a.time.localeCompare(b.time))) {
      const row = this.#rows.get(event.id) ?? el("tr");
      this.#rows.set(event.id, row);
      if (row.dataset.status !== event.status) {
        row.dataset.status = event.status;
        row.onclick = () => this.listeners.onPick(event);
        row.replaceChildren(...eventCells(event));
      }
      row.classList.toggle("selected", event.id === this.#selected);
      if (!row.isConnected || row.nextSibling !== below) $("events").insertBefore(row, below);
      below = row;
    }
    $("no-events").hidden = this.#events.size > 0;
  }
}
