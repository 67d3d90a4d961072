// The chart card: one symbol's recent bars, or the bars around one event.

import { get } from "./api.js";
import { watchList } from "./preferences.js";

const SCORE_NAMES = { lm: "LM", bilstm: "Bi-LSTM", gap: "gap σ", day: "day σ", move: "run σ", spike: "day σ", swing: "week σ", opening: "× median" };

function explain(event) {
  if (!event) return "";
  const scores = Object.entries(event.scores).filter(([key]) => key !== "local")
    .map(([key, score]) => `${SCORE_NAMES[key] ?? key} ${score.toFixed(key === "bilstm" ? 2 : 1)}`);
  const volume = format.volume(event) ? [`${format.volume(event)} usual volume`] : [];
  const what = [event.status, format.note(event) || event.kind].join(" ");
  return [`${format.time(event.time)} ${format.change(event)}`, what, format.rarity(event, true), ...scores, ...volume]
    .filter(Boolean).join(" · ");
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
    const recent = await get("bars", { symbol }).catch((error) => stored?.bars ?? Promise.reject(error));
    const gone = stored?.bars && recent.time[0] > stored.bars.time[0];
    const bars = gone ? stored.bars : recent;
    // Searching the stream is the costly part, so it is done only when the bars have changed.
    const key = JSON.stringify([bars.time.at(-1), bars.bilstm]);
    if (key !== asked.key) {
      const found = await get("events", { symbol }).catch(() => null);
      if (found) Object.assign(asked, { key, events: found.events.reverse().filter((e) => e.symbol === symbol) });
    }
    const events = new Map([...(stored ? [stored.event] : []), ...(asked.events ?? [])].map((e) => [e.id, e]));
    asked.event = events.get(asked.id) ?? asked.event;
    const truth = (status.demo?.recent ?? []).filter(([s, , how]) => s === symbol && how !== "false").map((row) => row[1]);
    const settings = { ...status.settings, differences: bars.differences ?? asked.event?.difference !== undefined };
    return { symbol, bars, events: [...events.values()], truth, settings, focus: asked.event?.time, zoom: true };
  }

  #show(trouble) {
    const { event } = this.#chosen;
    this.#drawTitle();
    $("chart").hidden = Boolean(trouble);
    $("no-chart").hidden = !trouble;
    $("no-chart").textContent = trouble ?? "";
    const tenors = event?.tenors && `${event.tenors.slice(0, 6).join(", ")}${event.tenors.length > 6 ? ", …" : ""}`;
    $("why").textContent = tenors ? `${format.time(event.time)} · ${format.note(event)} · at fault: ${tenors}` : explain(event);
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
