// The table by which an observer knows on which hook a run was, and what its verdict means there.

import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/listing";
import { BPF_ADD, BPF_JLE, BPF_JNE, BPF_LSH, BPF_PSEUDO_MAP_FD, BPF_RSH } from "../../uapi/bpf";
import {
  HIGHEST_VERDICT,
  LOWEST_VERDICT,
  OUTCOMES,
  outcomeOf,
  VERDICT_FAMILIES,
  type VerdictFamily,
} from "../verdicts";
import { FRAME, HEADER_AT, loadField, R0, R1, R2, storeField } from "./layout";

/** What a run shows of its place. A namespace or an index of 0 stands for any. */
export interface PlaceKey {
  readonly programId: number;
  readonly netns: number;
  readonly ifindex: number;
  readonly isIngress: boolean;
}

const KEY_FIELDS = ["programId", "netns", "ifindex", "isIngress"] as const;
/** A value has the place's number, its family, whether it is in the scope, and an outcome for each verdict and for any other. */
const [FAMILY_AT, CHOSEN_AT, OUTCOMES_AT] = [4, 5, 6];
const OTHER = HIGHEST_VERDICT - LOWEST_VERDICT + 1;

export const PLACE_KEY_BYTES = 4 * KEY_FIELDS.length;
export const PLACE_VALUE_BYTES = OUTCOMES_AT + OTHER + 1;

export function encodePlaceKey(key: PlaceKey): Buffer {
  return Buffer.from(Uint32Array.from(KEY_FIELDS, (it) => Number(key[it])).buffer);
}

export function encodePlace(
  number: number,
  {
    family,
    chainActions,
    isOutside,
  }: { family: VerdictFamily; chainActions?: number | undefined; isOutside?: boolean | undefined },
): Buffer {
  const value = Buffer.alloc(PLACE_VALUE_BYTES);
  value.writeUInt32LE(number);
  value[FAMILY_AT] = VERDICT_FAMILIES.indexOf(family);
  value[CHOSEN_AT] = Number(!isOutside);
  for (let index = 0; index <= OTHER; index++)
    value[OUTCOMES_AT + index] = OUTCOMES.indexOf(
      outcomeOf(family, LOWEST_VERDICT + index, chainActions),
    );
  return value;
}

/** Sets the event's `place`, `family`, `isChosen` and `outcome`, or jumps to `elsewhere`. */
export function addPlaceLookup(code: Listing, map: number, elsewhere: Label): void {
  const [found, isKnown] = [new Label(), new Label()];
  for (const [index, field] of KEY_FIELDS.entries())
    code.add(loadField(R1, field), asm.store(4, FRAME, HEADER_AT + 4 * index, R1));
  for (const widened of [undefined, "ifindex", "netns"] as const) {
    if (widened)
      code.add(asm.storeConstant(4, FRAME, HEADER_AT + 4 * KEY_FIELDS.indexOf(widened), 0));
    code.add(
      asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, map),
      asm.pointTo(R2, FRAME, HEADER_AT),
      asm.callHelper("map_lookup_elem"),
    );
    code.gotoIf(BPF_JNE, R0, 0, found);
  }
  code.goto(elsewhere);
  code.mark(found);
  code.add(
    ...[asm.load(4, R1, R0, 0), storeField("place", R1)],
    ...[asm.load(1, R1, R0, FAMILY_AT), storeField("family", R1)],
    ...[asm.load(1, R1, R0, CHOSEN_AT), storeField("isChosen", R1)],
    ...[loadField(R1, "verdict"), asm.computeConstant(BPF_ADD, R1, -LOWEST_VERDICT)],
    ...[asm.computeConstant(BPF_LSH, R1, 32), asm.computeConstant(BPF_RSH, R1, 32)],
  );
  code.gotoIf(BPF_JLE, R1, OTHER, isKnown);
  code.add(asm.moveConstant(R1, OTHER));
  code.mark(isKnown);
  code.add(
    asm.compute(BPF_ADD, R0, R1),
    asm.load(1, R1, R0, OUTCOMES_AT),
    storeField("outcome", R1),
  );
}
