import { type Machine, type MachineOptions, readMachine } from "../../../machine";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { reword } from "../../reword";

export function liveMachine(options?: MachineOptions): Machine {
  return reword("can't list BPF objects", () => readMachine(options));
}

export function warnOfUnseen({ unseen }: Pick<Machine, "unseen">, out: Output): void {
  for (const what of unseen) out.warn(`not seen: ${what}`);
}

/** Ends a command whose answer is yes, as `diff` and `grep` do. Nothing went wrong, so nothing more is said. */
export function endWithStatusOne(out: Output): never {
  const notes = out.takeWarnings();
  if (notes) out.item({ notes });
  throw new CommandError("", { status: 1 });
}
