// The table of episodes: newest or rarest first, each row changing in place as its events do.

import { follow, get, pause } from "./api.js";
import { episodesOf } from "./episodes.js";

const MOST_ROWS = 300;
const MOST_MARKETS = 20;
const REDRAW_MS = 200;

export class EventTable {
  #events = new Map(); // By id, oldest first.
  #rows = new Map();
  #following = new AbortController();
  #timer = null;
  #selected = null;
  #opened = new Set(); // Episodes whose events are shown.
  #byRarity = false;

  constructor(listeners) {
    this.listeners = listeners;
    setUpSorting((byRarity) => ((this.#byRarity = byRarity), this.#draw()));
  }

  newestJump() {
    return [...this.#events.values()].findLast((e) => e.kind === "jump" && e.status === "confirmed");
  }

  /** After a change in how cells are written. */
  rewrite() {
    for (const row of this.#rows.values()) delete row.dataset.content;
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
    const shown = this.#bottomFirst();
    const ids = new Set(shown.map(({ event, inside }) => `${inside} ${event.id}`));
    for (const [id, row] of this.#rows) {
      if (!ids.has(id)) {
        row.remove();
        this.#rows.delete(id);
      }
    }
    let below = null;
    for (const { event, lead, inside, opens } of shown) {
      const key = `${inside} ${event.id}`;
      const row = this.#rows.get(key) ?? el("tr");
      this.#rows.set(key, row);
      const content = JSON.stringify([event.status, event.return, event.difference, event.rarity, event.count]);
      if (row.dataset.content !== content) {
        Object.assign(row.dataset, { content, status: event.status });
        row.replaceChildren(...eventCells(event));
      }
      row.onclick = () => {
        if (opens && !this.#opened.delete(event.id)) this.#opened.add(event.id);
        this.listeners.onPick(lead, !opens);
      };
      row.classList.toggle("selected", lead.id === this.#selected);
      row.classList.toggle("inside", inside);
      if (opens) row.ariaExpanded = this.#opened.has(event.id);
      if (!row.isConnected || row.nextSibling !== below) $("events").insertBefore(row, below);
      below = row;
    }
    $("no-events").hidden = this.#events.size > 0;
  }

  /** An episode stands for its events, which show beneath it when it is open. */
  #bottomFirst() {
    const episodes = episodesOf([...this.#events.values()]);
    if (this.#byRarity) episodes.sort((a, b) => rarityOf(a.head) - rarityOf(b.head));
    return episodes.flatMap(({ head, lead, inside }) => [
      ...(this.#opened.has(head.id) ? inside.map((event) => ({ event, lead: event, inside: true })) : []),
      { event: head, lead, inside: false, opens: inside.length > 0 },
    ]);
  }
}
