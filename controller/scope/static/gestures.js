// Mouse, fingers and keys on the frozen plots.

import { ZOOM_IN } from "./bench.js";
import { byId } from "./panels.js";

const GRIP_PX = 7;
const SLIP_PX = { mouse: 3, pen: 6, touch: 10 }; // A press that strays less than this is a click.

export function attachGestures(bench) {
  const plots = byId("strips"), pointers = new Map();
  let drag = null;

  const frame = () => bench.strips[0].frame();
  const timeAt = (x) => bench.from_s + (x - frame().left) * bench.span_s / frame().width;
  const middle = () => [...pointers.values()].reduce((sum, { x }) => sum + x, 0) / pointers.size;
  const spread = () => {
    const [one, other] = pointers.values();
    return other ? Math.max(Math.hypot(one.x - other.x, one.y - other.y), 1) : 1;
  };

  // A finger is too blunt to tell a cursor from the plot beside it.
  function gripped({ clientX, pointerType }) {
    const apart_px = bench.cursors.map((at_s) => Math.abs(at_s - timeAt(clientX)) * frame().width / bench.span_s);
    const index = Number(apart_px[1] < apart_px[0]);
    return pointerType !== "touch" && apart_px[index] < GRIP_PX ? index : null;
  }

  // The moment under the pointers stays under them, as they slide or spread.
  function hold(cursor, moved) {
    drag = pointers.size ? { x: middle(), at_s: timeAt(middle()), span_s: bench.span_s, spread: spread(), cursor, moved } : null;
  }

  function on(target, name, handle, options) {
    target.addEventListener(name, (event) => bench.ready && handle(event), options);
  }

  on(plots, "pointerdown", (event) => {
    if (event.button) return;
    if (event.isPrimary) pointers.clear();
    plots.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    hold(gripped(event), pointers.size > 1);
  });

  on(plots, "pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return plots.classList.toggle("gripping", gripped(event) !== null);
    pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    drag.moved ||= Math.abs(middle() - drag.x) > (SLIP_PX[event.pointerType] ?? SLIP_PX.mouse);
    if (!drag.moved) return;
    if (drag.cursor !== null) return bench.drag(drag.cursor, timeAt(event.clientX));
    const span_s = bench.allowed(drag.span_s * drag.spread / spread());
    bench.pan(drag.at_s - (middle() - frame().left) * span_s / frame().width, span_s);
  });

  // Also when the plots ran on meanwhile: a pointer must not stay held.
  for (const name of ["pointerup", "pointercancel"]) {
    plots.addEventListener(name, (event) => {
      if (!pointers.delete(event.pointerId)) return;
      if (name === "pointerup" && !drag.moved && bench.ready) bench.click(timeAt(event.clientX));
      hold(null, true);
    });
  }

  on(plots, "wheel", (event) => {
    event.preventDefault();
    const notches = event.deltaY / (event.deltaMode ? 3 : 100);
    bench.zoom(1.4 ** Math.max(Math.min(notches, 5), -5), timeAt(event.clientX));
  }, { passive: false });

  on(document, "keydown", (event) => {
    if (event.ctrlKey || event.altKey || event.metaKey || event.target.matches("input, select")) return;
    const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key], key = event.key.toLowerCase();
    if (way && event.shiftKey) bench.pan(bench.from_s + 0.2 * way * bench.span_s, bench.span_s);
    else if (way) bench.nudge(way);
    else if (key === "+" || key === "-") bench.zoom(key === "+" ? ZOOM_IN : 1 / ZOOM_IN);
    else if (key === "a" || key === "b") bench.select(Number(key === "b"));
    else return;
    event.preventDefault();
  });

  const buttons = {
    "zoom-in": () => bench.zoom(ZOOM_IN), "zoom-out": () => bench.zoom(1 / ZOOM_IN),
    "cursor-a": () => bench.select(0), "cursor-b": () => bench.select(1),
    "nudge-back": () => bench.nudge(-1), "nudge-on": () => bench.nudge(1),
  };
  for (const [id, act] of Object.entries(buttons)) on(byId(id), "click", act);
}
