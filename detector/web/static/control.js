// Mutes and stars. The store holds both; a server that allows no changes leaves the stars to the browser.

import { get, send } from "./api.js";
import { view } from "./view.js";

const BROWSERS_STARS = "watch";
const browsersStars = () => JSON.parse(localStorage.getItem(BROWSERS_STARS) ?? "[]");
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export function notice(error) {
  Object.assign($("notice"), { hidden: false, textContent: sentence(error.message), onclick: () => ($("notice").hidden = true) });
}

class Control {
  #state = { mutes: [], stars: [], people: [], refusal: null };
  #changes = 0;
  #carriedOver = false;

  get refusal() {
    return this.#state.refusal;
  }

  get people() {
    return this.#state.people;
  }

  /** The browser's are read each time, since another tab may have changed them. */
  get stars() {
    return new Set(this.refusal ? browsersStars() : this.#state.stars);
  }

  setUp({ onChange, onPick }) {
    Object.assign(this, { onChange, onPick });
    $("new-mute").onclick = () => this.offerMute("");
    $("mute-cancel").onclick = () => $("mute-dialog").close();
    $("mute-form").onsubmit = (submit) => {
      submit.preventDefault();
      this.#change("POST", "mutes", Object.fromEntries(new FormData($("mute-form"))))
        .then(() => $("mute-dialog").close(), (error) => ($("mute-error").textContent = sentence(error.message)));
    };
  }

  async refresh() {
    const changes = this.#changes;
    const state = await get("control");
    if (changes === this.#changes) this.#state = state; // Or it may be from before the change.
    if (this.refusal || this.#carriedOver || !browsersStars().length) return;
    this.#carriedOver = true;
    await this.#change("POST", "stars", { symbols: browsersStars() }).then(() => localStorage.removeItem(BROWSERS_STARS), notice);
  }

  async #change(method, route, values) {
    const answer = await send(method, route, values);
    this.#state = { ...this.#state, ...answer };
    this.#changes += 1;
    $("notice").hidden = true;
    this.onChange();
  }

  toggleStar(symbol) {
    const { stars } = this;
    const had = stars.delete(symbol);
    if (!this.refusal) return this.#change(had ? "DELETE" : "POST", "stars", had ? { symbol } : { symbols: [symbol] }).catch(notice);
    localStorage.setItem(BROWSERS_STARS, JSON.stringify(had ? [...stars] : [...stars, symbol]));
    return this.onChange();
  }

  offerMute(symbol) {
    if (this.refusal) return notice({ message: this.refusal });
    $("mute-form").elements.symbol.value = symbol;
    $("mute-error").textContent = "";
    $("mute-dialog").showModal();
    return symbol && $("mute-submit").focus();
  }

  draw() {
    for (const id of ["new-mute", "mute"]) Object.assign($(id), whetherOff("Send people nothing about it for a while"));
    patch($("mutes"), this.#state.mutes.map(({ symbol, until }) => el("li", {},
      el("b", {}, symbol), ` muted until ${format.time(until).slice(0, 16)}`,
      el("button", {
        type: "button", ariaLabel: `Unmute ${symbol}`, ...whetherOff("Unmute"),
        onclick: () => this.#change("DELETE", "mutes", { symbol }).catch(notice),
      }, "×"))));
    $("stars").hidden = !view.starred;
    patch($("stars"), this.stars.size
      ? [...this.stars].map((symbol) => symbolButton(symbol, () => this.onPick(symbol)))
      : [el("span", { className: "muted" }, "No symbol has a star. The button is above its chart.")]);
  }
}

export const control = new Control();

/** Not `disabled`, so that a finger or a keyboard can still ask why. */
const whetherOff = (title) => (control.refusal ? { title: sentence(control.refusal), ariaDisabled: true } : { title, ariaDisabled: null });

export function muteButton(symbol) {
  return el("button", {
    className: "mute", type: "button", ariaLabel: `Mute ${symbol}`, ...whetherOff(`Mute ${symbol}`),
    onclick: (click) => (click.stopPropagation(), control.offerMute(symbol)),
  });
}
