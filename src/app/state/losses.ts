import { TsbpfError } from "../../base/errors";
import { type Consent, isLoss, type LayoutChange, namesMember } from "../../btf/value/convert";
import { isPadding } from "../../btf/value/guess";
import { pinFileName } from "../../host/bpffs/pin-transaction";
import { printable } from "../../text/printable";
import type { MapRecord } from "../store/record";
import type { SpecialField } from "./special-fields";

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
  readonly refused: StateLoss[] = [];

  constructor(private readonly discard: readonly string[]) {}

  /** What the conversion of a map's values may lose. `addChanges` answers for the members that it drops. */
  consent(map: MapRecord): Consent {
    return {
      drops: (change) => !isSpare(change) || this.allows(map, change.member),
      // A variable that does not fit as a whole takes the object's value, and not zero.
      zeroes: (member) => member.includes(".") && this.names(map.name, member),
    };
  }

  /** Notes a loss in a map, or in one member or variable of it. Gives the plan's line for it. */
  add(record: MapRecord, text: string, member?: string): string {
    const { name: map, section } = record;
    const own = member && (section ? member.replaceAll("[]", "") : shortName(map, member));
    if (!this.allows(record, member))
      this.refused.push({ name: own ?? map, text: `map ${map}: ${text}` });
    return `discarded: ${text}`;
  }

  /** The plan's lines for the changes of a layout, of which the members that are gone are losses. */
  addChanges(map: MapRecord, changes: readonly LayoutChange[]): string[] {
    return changes.map((it) =>
      isLoss(it) && !isSpare(it) ? this.add(map, it.text, it.member) : it.text,
    );
  }

  /** The same for the members that only the kernel can read. */
  addSpecial(map: MapRecord, fields: readonly SpecialField[]): string[] {
    return fields.map(({ path, what }) => this.add(map, `${path} is ${what}`, path));
  }

  requireNone(others: readonly StateLoss[]): void {
    const all = [...others, ...this.refused];
    if (all.length > 0) throw new StateLossError(all);
  }

  allows({ name: map, section }: MapRecord, member?: string): boolean {
    const isWhole = this.discard.some((it) => [map, pinFileName(map), section?.name].includes(it));
    return isWhole || (member !== undefined && this.names(map, member));
  }

  private names(map: string, member: string): boolean {
    const names = this.discard.filter((name) => name !== map);
    return [shortName(map, member), `${map}.${member}`].some((it) => namesMember(names, it));
  }
}

/** Padding may go unasked while every entry has it as zero. Any other member may yet be written. */
function isSpare({ member }: LayoutChange): boolean {
  return member.includes(".") && isPadding(member);
}
