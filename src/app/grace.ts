import { setTimeout } from "node:timers/promises";
import { ifPossible } from "../base/errors";
import * as asm from "../insn/assemble";
import { BpfMap } from "../map/map";
import { sectionMeaning } from "../spec/sections";
import { loadProgram } from "../sys/create";
import { BPF_F_SLEEPABLE, BPF_PROG_TYPE_SYSCALL, BPF_PSEUDO_MAP_FD } from "../uapi/bpf";
import type { ProgramRecord } from "./store/record";

const SIZES = { keySize: 4, valueSize: 4, maxEntries: 1 };
const POLL_MS = 10;
/** Another process may have opened the map that shows the end of the wait. */
const PATIENCE_MS = 30_000;

/** Returns once every run of these programs that was under way at the call has ended. */
export async function waitForRunning(programs: readonly ProgramRecord[]): Promise<void> {
  {
    // The kernel waits for all but sleepable programs after each update of a map of maps.
    using inner = BpfMap.create({ type: "array", ...SIZES });
    using outer = BpfMap.create({ type: "array_of_maps", ...SIZES, innerMap: inner });
    outer.update(0, inner);
  }
  if (!programs.some(({ section }) => sectionMeaning(section)?.sleepable)) return;
  const id = ifPossible(releaseSleepable);
  const exists = (): boolean => {
    using map = id === undefined ? id : ifPossible(() => BpfMap.byId(id));
    return map !== undefined;
  };
  for (const deadline = Date.now() + PATIENCE_MS; exists() && Date.now() < deadline; )
    await setTimeout(POLL_MS);
}

/** The kernel frees a sleepable program, and then its maps, once all that were running have ended. Gives such a map's id. */
function releaseSleepable(): number {
  using map = BpfMap.create({ type: "array", name: "tsbpf_grace", ...SIZES });
  const insns = asm.assemble(
    asm.loadImm64(1, BPF_PSEUDO_MAP_FD, map.fd.number),
    asm.moveConstant(0, 0),
    asm.exit,
  );
  using _ = loadProgram({
    prog_type: BPF_PROG_TYPE_SYSCALL,
    prog_flags: BPF_F_SLEEPABLE,
    prog_name: "tsbpf_grace",
    insns,
  });
  return map.info().id;
}
