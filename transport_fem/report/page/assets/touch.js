// Zooming by touch. Two fingers pinch and move a view, and one that is dragged sideways selects a
// stretch, as the mouse does. A finger that goes up or down scrolls the page, and the browser
// hands a tap on as a movement of the mouse.

const LEAST_DRAG = 10;

function followTouches(view) {
  const { plot } = view;
  let gesture = null;
  const placesOf = (event) => {
    const { left, top } = plot.over.getBoundingClientRect();
    return [...event.targetTouches].map((touch) => ({ x: touch.clientX - left, y: touch.clientY - top }));
  };
  plot.over.addEventListener("touchstart", (event) => {
    const places = placesOf(event);
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    gesture = places.length > 1 ? pinch(view, places) : drag(view, places[0]);
  }, { passive: true });
  plot.over.addEventListener("touchmove", (event) => {
    if (gesture?.move(placesOf(event)) && event.cancelable) event.preventDefault();
  }, { passive: false });
  for (const type of ["touchend", "touchcancel"]) {
    plot.over.addEventListener(type, () => {
      if (type === "touchend") gesture?.end?.();
      gesture = null;
    });
  }
}

// A gesture's `move` says whether it has taken the touch from the page.
function drag(view, start) {
  const { plot } = view;
  let isSideways = null, box = null;
  return {
    move([place]) {
      const [across, up] = [place.x - start.x, place.y - start.y].map(Math.abs);
      if (Math.max(across, up) >= LEAST_DRAG) isSideways ??= across > up;
      if (!isSideways) return false;
      const [left, right] = [start.x, Math.min(Math.max(place.x, 0), plot.over.clientWidth)].sort((a, b) => a - b);
      box = { left, top: start.y, width: right - left, height: 0 };
      plot.setSelect({ ...box, top: 0, height: plot.over.clientHeight }, false);
      return true;
    },
    end: () => box && view.selected(box),
  };
}

// What lies between the fingers at the start stays between them.
function pinch(view, starts) {
  const before = view.visible;
  const apart = ([a, b]) => Math.max(Math.hypot(a.x - b.x, a.y - b.y), 1);
  const shareAt = ([a, b], key) => {
    const { clientWidth, clientHeight } = view.plot.over, middle = (a[key] + b[key]) / 2;
    return key === "x" ? middle / clientWidth : 1 - middle / clientHeight;
  };
  return {
    move(places) {
      const chosen = {}, middle = {};
      for (const key of view.pinched) {
        const [forth, back] = view.axes[key].log ? [Math.log, Math.exp] : [Number, Number];
        const [low, high] = before[key].map((end) => forth(end));
        const span = ((high - low) * apart(starts)) / apart(places);
        const first = low + shareAt(starts, key) * (high - low) - shareAt(places, key) * span;
        chosen[key] = [back(first), back(first + span)];
        middle[key] = back(first + span / 2);
      }
      view.zoomInto(chosen, middle);
      return true;
    },
  };
}
