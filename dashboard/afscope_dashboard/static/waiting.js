// Has the server draw its fragment again in a moment. It is on the page only while some work is going on.

import { tickLater } from "./polling.js";

export default function ({ data, parentElement, setTriggerValue }) {
  tickLater(parentElement, 1000 * data.after_s, () => setTriggerValue("tick", true));
}
