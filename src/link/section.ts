import { sectionMeaning } from "../spec/sections";
import { parseKprobe, parseTracepoint, parseUprobe, parseUsdt } from "./target-text";
import type { LinkTarget } from "./targets";

/**
 * The target that a section name such as `kprobe/vfs_read` gives. Undefined if it gives none, as
 * with `xdp` or a bare `kprobe`.
 */
export function sectionTarget(section: string): LinkTarget | undefined {
  const { form = "", target: place } = sectionMeaning(section) ?? {};
  // What follows a dot (multi, session, s, w) had its effect when the program was loaded.
  const [prefix = ""] = form.split(".");
  if (/^f\w+\.multi/.test(form))
    return place === undefined ? place : { kind: "functions", pattern: place };
  if (/^(fentry|fexit|fmod_ret|fsession|freplace|tp_btf|lsm|iter)$/.test(prefix)) {
    return { kind: "declared" };
  }
  if (place === undefined) return undefined;
  switch (prefix) {
    case "kprobe":
    case "kretprobe":
      return parseKprobe(place, prefix === "kretprobe");
    case "ksyscall":
    case "kretsyscall":
      return { kind: "ksyscall", name: place, onReturn: prefix === "kretsyscall" };
    case "uprobe":
    case "uretprobe":
      return parseUprobe(place, prefix === "uretprobe");
    case "usdt":
      return parseUsdt(place);
    case "tracepoint":
    case "tp":
      return parseTracepoint(place);
    case "raw_tracepoint":
    case "raw_tp":
      return { kind: "raw_tracepoint", name: place };
    default:
      return undefined;
  }
}
