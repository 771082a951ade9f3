import type { JsonRecord } from "../../../text/json-writer";
import type { Output } from "../../output/output";
import type { View } from "../../output/view";
import { listAll, type Selector, type Subject } from "./selector";

/** The work of every `show`: what the selector matches, or without one, everything. */
export function showObjects<T extends Disposable, R extends JsonRecord>(
  out: Output,
  subject: Subject<T>,
  selector: Selector<T> | undefined,
  view: View<R>,
  describe: (handle: T) => R,
): void {
  function* records(): Generator<R> {
    for (const handle of listAll(subject)) yield describe(handle);
  }
  if (selector) out.matches(view, selector.readEach(describe));
  else out.list(view, records());
}
