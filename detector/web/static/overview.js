// The market's card: which market it shows, and where the chosen span begins.

import { get } from "./api.js";
import { control } from "./control.js";
import { isHeld, isPaused } from "./hold.js";
import { change, view } from "./view.js";

const MOST_TILES = 200;

export class Overview {
  #markets = [];
  #shown = null;
  #span = null;

  constructor(onPick) {
    this.onPick = onPick;
  }

  /** Of all markets, the largest changes first. */
  get symbols() {
    return this.#markets.flatMap(({ symbols }) => symbols.map(({ symbol }) => symbol));
  }

  /** The span counts back from the last bar and not from the clock, so that it holds in a replay and at a weekend. */
  get since() {
    if (view.span === "all" || !this.#markets.length) return "";
    const { start, end } = this.#markets.reduce((a, b) => (b.end > a.end ? b : a));
    return new Date(Math.min(Date.parse(start), Date.parse(end) - parseInt(view.span) * UNITS[view.span.at(-1)])).toISOString();
  }

  async refresh() {
    const { span } = view;
    const { markets } = await get("market", { span: span === "all" ? "7d" : span, limit: MOST_TILES });
    if (span !== view.span) return;
    this.#markets = markets;
    const market = markets.find(({ name }) => name === view.market) ?? markets[0];
    if (!market || market.name !== this.#shown?.name || span !== this.#span) this.#shown = market;
    else if (!isPaused()) this.#shown = isHeld($("market")) ? { ...market, symbols: this.#inPlace(market.symbols) } : market;
    this.#span = span;
  }

  #inPlace(symbols) {
    const fresh = new Map(symbols.map((each) => [each.symbol, each]));
    return this.#shown.symbols.map((each) => fresh.get(each.symbol) ?? each);
  }

  draw(selected) {
    if (!this.#span) return;
    $("markets").hidden = this.#markets.length < 2;
    patch($("markets"), this.#markets.map(({ name }) => el("button", {
      type: "button", ariaPressed: name === this.#shown.name, onclick: () => change({ market: name }),
    }, name)));
    $("market").hidden = !this.#shown;
    $("no-market").hidden = Boolean(this.#shown);
    $("no-market").textContent = "What all symbols did shows here once they have bars.";
    if (this.#shown) drawMarket($("market"), this.#shown, { onPick: this.onPick, stars: control.stars, selected });
  }
}
