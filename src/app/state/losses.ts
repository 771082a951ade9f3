import { TsbpfError } from "../../base/errors";
import type { LayoutChange } from "../../btf/value/convert";
import { pinFileName } from "../../host/bpffs/pin-transaction";
import { printable } from "../../text/printable";
import type { MapRecord } from "../store/record";

/** Some state that an upgrade cannot carry over. */
export interface StateLoss {
  /** What `discard` must name to allow it. */
  readonly name: string;
  readonly text: string;
}

/** An upgrade would discard state that `discard` does not name. Nothing was changed. */
export class StateLossError extends TsbpfError {
  override name = "StateLossError";

  constructor(readonly losses: readonly StateLoss[]) {
    const lines = losses.map(
      ({ name, text }) => `\n  ${printable(`${text} ('discard ${name}' allows it)`)}`,
    );
    super(`the upgrade would discard state, so nothing was changed:${lines.join("")}`);
  }
}

/** `conns.flags` for the member `value.flags` of the map `conns`. */
function shortName(map: string, member: string): string {
  return `${map}.${member.replace(/^value\./, "")}`.replaceAll("[]", "");
}

/** Decides which losses are allowed, and collects the others, so that one refusal names them all. */
export class Losses {
  private readonly refused: StateLoss[] = [];

  constructor(private readonly discard: readonly string[]) {}

  /** Whether this very member is named, with as much of its path as the user chose to give. */
  names(map: string, member: string): boolean {
    const paths = [shortName(map, member), `${map}.${member}`];
    return this.discard.some((name) => paths.some((path) => `.${path}`.endsWith(`.${name}`)));
  }

  /** Notes a loss in a map, or in one member or variable of it. Gives the plan's line for it. */
  add({ name: map, section }: MapRecord, text: string, member?: string): string {
    const parts = member?.split(".") ?? [];
    const enclosing = parts.map((_, index) => parts.slice(0, index + 1).join("."));
    const isAllowed =
      this.discard.some((name) => [map, pinFileName(map), section?.name].includes(name)) ||
      enclosing.slice(section ? 0 : 1).some((path) => this.names(map, path));
    const own = member && (section ? member.replaceAll("[]", "") : shortName(map, member));
    if (!isAllowed) this.refused.push({ name: own ?? map, text: `map ${map}: ${text}` });
    return `discarded: ${text}`;
  }

  /** The plan's lines for the changes of a layout, of which the members that are gone are losses. */
  addChanges(map: MapRecord, changes: readonly LayoutChange[]): string[] {
    return changes.map(({ change, member, text }) =>
      change === "dropped" ? this.add(map, text, member) : text,
    );
  }

  requireNone(others: readonly StateLoss[]): void {
    const all = [...others, ...this.refused];
    if (all.length > 0) throw new StateLossError(all);
  }
}
