import { type DescribeOptions, hasProc } from "../../../host";
import type { JsonRecord } from "../../../text";
import type { Context } from "../../command";
import type { View } from "../../output/view";
import { reword } from "../../reword";
import { listingFailure, type Selector, type Subject } from "./selector";

interface Listing<T extends Disposable, R extends JsonRecord> {
  readonly subject: Subject<T>;
  readonly view: View<R>;
  list(options: DescribeOptions): Iterable<R>;
}

/** The work of `prog show`, `map show` and `link show`: what the selector matches, or without one, everything. */
export function showObjects<
  T extends Disposable & { describe(options: DescribeOptions): R },
  R extends JsonRecord,
>(
  { subject: { kind, noun }, view, list }: Listing<T, R>,
  selector: Selector<T> | undefined,
  { out, host, options }: Context,
): void {
  if (!hasProc()) out.warn("/proc is not mounted, so pids, pins and memory are left out");
  const describing = { pins: options.bpffs, host, onWarning: out.warn };
  reword(`can't get ${kind} info`, () => {
    if (selector)
      out.matches(
        view,
        selector.readEach((handle) => handle.describe(describing)),
      );
    else reword(listingFailure({ [kind]: noun }), () => out.list(view, list(describing)));
  });
}
