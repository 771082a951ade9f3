// The constants and pointers on the stack. A whole word is kept at its offset, and a single byte at `byteKey`.

import { bpf_func_id_names } from "../uapi/bpf";
import { isOn, known, type State, type Value } from "./values";

const WORD = 8;
/** Each function's stack lies this far below its caller's. */
export const FRAME = 0x1000;

/** The other helpers write no memory, whatever is left in their registers. */
const WRITES =
  /load_(bytes|hdr)|^(get_(stack$|task_stack|ns_|branch|func_(arg|ret)$)|map_(pop|peek)|strto|snprintf|getsockopt|sysctl_get|skb_get_|read_branch|check_mtu|ima_|kallsyms|loop|for_each|find_vma|user_ringbuf|sys_bpf)|dynptr|_value$/;
/** These write no more than the argument after an address says. */
const HAS_LENGTHS =
  /^(probe_read|copy_from_user|get_current_comm|\w+_load_bytes|fib_lookup|d_path)/;

const byteKey = (at: number): number => at + 0.5;

function partsOf(
  values: readonly Value[] | undefined,
  skipped: number,
  size: number,
): readonly Value[] | undefined {
  return known(
    values?.map((it) =>
      typeof it === "bigint" ? BigInt.asUintN(8 * size, it >> BigInt(8 * skipped)) : undefined,
    ),
  );
}

function setBytes(
  state: State,
  at: number,
  size: number,
  values: readonly Value[] | undefined,
): void {
  for (let byte = 0; byte < size; byte++) {
    const own = partsOf(values, byte, 1);
    if (own) state.set(byteKey(at + byte), own);
  }
}

/** The rest of a word that is written in part stays known. */
function forget(state: State, from: number, to: number): void {
  for (const [at, values] of state) {
    const isWord = Number.isInteger(at);
    if (at >= 0 || at >= to || (isWord ? at + WORD <= from : at < from)) continue;
    state.delete(at);
    // This loop comes to the new bytes too.
    if (isWord && (at < from || at + WORD > to)) setBytes(state, at, WORD, values);
  }
}

export function store(
  state: State,
  at: number,
  size: number,
  values: readonly Value[] | undefined,
): void {
  forget(state, at, at + size);
  if (!values || at >= 0) return;
  if (size === WORD) state.set(at, values);
  // Elsewhere than at the start of a word, the verifier remembers only zeros.
  else if (at % WORD === 0 || values.every((it) => it === 0n)) setBytes(state, at, size, values);
}

export function load(state: State, at: number, size: number): readonly Value[] | undefined {
  if (at >= 0) return undefined;
  const start = Math.floor(at / WORD) * WORD;
  const word = state.get(start);
  if (word) return size === WORD ? word : partsOf(word, at - start, size);
  let all: readonly Value[] | undefined = [0n];
  for (let byte = size - 1; byte >= 0; byte--) {
    const own = state.get(byteKey(at + byte));
    all =
      own &&
      known(all?.flatMap((high) => own.map((it) => ((high as bigint) << 8n) | (it as bigint))));
    if (!all) break;
  }
  return all;
}

function addressesIn(state: State, register: number): number[] {
  return state.get(register)?.flatMap((it) => (isOn("stack", it) ? it.offset : [])) ?? [];
}

/** `helper` is undefined for any other callee that is not followed. */
export function forgetWhatIsWritten(
  state: State,
  registers: readonly number[],
  helper?: number,
): void {
  const name = bpf_func_id_names[helper ?? -1] ?? "";
  if (name && !WRITES.test(name) && !HAS_LENGTHS.test(name)) return;
  for (const register of registers) {
    const [length, other] = (HAS_LENGTHS.test(name) && state.get(register + 1)) || [];
    for (const at of addressesIn(state, register))
      forget(
        state,
        at,
        typeof length === "bigint" && other === undefined ? at + Number(length) : 0,
      );
  }
}

/** The lowest place on the stack that a callee is shown, or 0. */
export function lowestShown(state: State, registers: readonly number[]): number {
  const lowest = Math.min(0, ...registers.flatMap((it) => addressesIn(state, it)));
  return Math.floor(lowest / WORD) * WORD;
}
