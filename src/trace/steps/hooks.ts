// Which of the kernel's functions, as compiled programs call them, make a step.

import { bpf_func_id_names } from "../../uapi/bpf";

export interface StepHook {
  /** The kernel's function. */
  readonly symbol: string;
  readonly helper: string;
  /** It finds a hash's element, in which the value follows the key. */
  readonly findsElement: boolean;
  /** It only reads, so it makes a step only by failing. */
  readonly onlyFailures: boolean;
}

const SHOWN = new RegExp(
  `^(${[
    "redirect(_map|_neigh|_peer)?|clone_redirect|fib_lookup|check_mtu|skc?_lookup_(tcp|udp)|sk_assign",
    "(skb|xdp)_(store_bytes|load_bytes|adjust_.*)|l[34]_csum_replace|skb_(change|vlan|set_tunnel)_.*",
    "skb_(get_tunnel_key|pull_data|ecn_set_ce)|perf_event_output|ringbuf_(output|reserve)|bind|set_retval",
  ].join("|")})$`,
);

/** Undefined for a function that makes no step. Arrays make none, since most kernels inline their lookups. */
export function stepHook(symbol: string): StepHook | undefined {
  const helper = helperBehind(symbol);
  if (!helper || !(helper.startsWith("map_") || SHOWN.test(helper))) return undefined;
  const findsElement = symbol === "__htab_map_lookup_elem";
  return { symbol, helper, findsElement, onlyFailures: /load_bytes|pull_data/.test(helper) };
}

function helperBehind(symbol: string): string | undefined {
  const [, operation] =
    /^(?:(?:__)?r?htab|trie|bpf_map)_(?:\w+_)?(lookup|update|delete)(?:_percpu)?_elem$/.exec(
      symbol,
    ) ?? [];
  if (operation) return `map_${operation}_elem`;
  if (/^(dev|dev_hash|cpu|xsk)_map_redirect$/.test(symbol)) return "redirect_map";
  if (/^bpf_\w*event_output(_data)?$/.test(symbol)) return "perf_event_output";
  // A helper may have a function for each kind of program: `bpf_xdp_fib_lookup`.
  const names = [/^bpf_/, /^bpf_(skb|xdp|tc|sock_addr)_/].map((it) => symbol.replace(it, ""));
  return names.find((it) => bpf_func_id_names.includes(it));
}
