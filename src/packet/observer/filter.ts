import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/listing";
import { BPF_JEQ, BPF_JGT, BPF_JLT, BPF_JNE, BPF_RSH } from "../../uapi/bpf";
import type { PacketCondition } from "../condition";
import { OUTCOMES, VERDICT_FAMILIES, verdictValue } from "../verdicts";
import { type EventField, loadField, R1, SOURCES } from "./layout";

/** The field of the event that says whether a packet has another. */
const PRESENCE: Readonly<Partial<Record<EventField, EventField>>> = {
  sport: "hasPorts",
  dport: "hasPorts",
  proto: "hasIp",
  saddr: "hasIp",
  daddr: "hasIp",
  icmpType: "hasIcmp",
  icmpCode: "hasIcmp",
};

/** Assembles a test of the event. It goes on if the condition holds, and jumps to `fails` if not. The headers' fields are read `distance` further on. */
export function addCondition(
  code: Listing,
  condition: PacketCondition,
  fails: Label,
  distance = 0,
): void {
  switch (condition.kind) {
    case "and":
      for (const operand of condition.operands) addCondition(code, operand, fails, distance);
      return;
    case "or": {
      const holds = new Label();
      for (const operand of condition.operands) {
        const next = new Label();
        addCondition(code, operand, next, distance);
        code.goto(holds);
        code.mark(next);
      }
      code.goto(fails);
      code.mark(holds);
      return;
    }
    case "not": {
      const holds = new Label();
      addCondition(code, condition.operand, holds, distance);
      code.goto(fails);
      code.mark(holds);
      return;
    }
    case "verdict":
      addVerdictTest(code, condition.word, fails);
      return;
    case "reason":
      code.add(loadField(R1, "source"), asm.jumpIf(BPF_JNE, R1, SOURCES.indexOf("kernel"), fails));
      code.add(loadField(R1, "verdict"), asm.jumpIf32(BPF_JNE, R1, condition.reason, fails));
      return;
    default:
      addFieldTest(code, condition, fails, distance);
  }
}

function addFieldTest(
  code: Listing,
  test: Extract<PacketCondition, { field: string }>,
  fails: Label,
  distance: number,
): void {
  const presence = PRESENCE[test.field];
  if (presence) {
    code.add(loadField(R1, presence, distance));
    code.gotoIf(BPF_JEQ, R1, 0, fails);
  }
  if (test.kind === "range") {
    code.add(loadField(R1, test.field, distance));
    code.gotoIf32(BPF_JLT, R1, test.low, fails);
    code.gotoIf32(BPF_JGT, R1, test.high, fails);
    return;
  }
  // The last word differs most often.
  for (let at = 4 * Math.ceil(test.bits / 32) - 4; at >= 0; at -= 4) {
    const spare = Math.max(0, 8 * at + 32 - test.bits);
    code.add(
      loadField(R1, test.field, distance + at),
      asm.swapBytes(4, R1),
      asm.computeConstant(BPF_RSH, R1, spare),
    );
    code.gotoIf32(BPF_JNE, R1, test.bytes.readUInt32BE(at) >>> spare, fails);
  }
}

function addVerdictTest(code: Listing, word: string | number, fails: Label): void {
  const unless = (field: EventField, value: number, otherwise: Label): void => {
    code.add(loadField(R1, field));
    code.gotoIf32(BPF_JNE, R1, value, otherwise);
  };
  const outcome = (OUTCOMES as readonly unknown[]).indexOf(word);
  if (typeof word === "number") {
    unless("source", SOURCES.indexOf("program"), fails);
    unless("verdict", word, fails);
    return;
  }
  const holds = new Label();
  // A member of a dispatcher that passes a packet hands it to the next.
  const name = word === "pass" ? "XDP_PASS" : word;
  for (const [index, family] of VERDICT_FAMILIES.entries()) {
    const [value, next] = [verdictValue(name, family), new Label()];
    if (value === undefined) continue;
    unless("family", index, next);
    unless("verdict", value, next);
    code.goto(holds);
    code.mark(next);
  }
  if (outcome >= 0) unless("outcome", outcome, fails);
  else code.goto(fails);
  code.mark(holds);
}
