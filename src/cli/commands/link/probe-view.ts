import type { Host } from "../../../host/host";
import { kernelSymbolsIfAny } from "../../../host/kernel/kallsyms";
import { printable } from "../../../text/printable";
import {
  PERF_TYPE_HARDWARE,
  PERF_TYPE_HW_CACHE,
  PERF_TYPE_SOFTWARE,
} from "../../../uapi/perf-event";
import type { DetailsOf, Presented } from "./details-view";

const list = (text: string): string[] => text.split(/\s+/);

const EVENT_TYPES = list("hardware software tracepoint hw-cache raw breakpoint");
const HARDWARE_EVENTS = list(`cpu-cycles instructions cache-references cache-misses
  branch-instructions branch-misses bus-cycles stalled-cycles-frontend stalled-cycles-backend
  ref-cycles`);
const SOFTWARE_EVENTS = list(`cpu-clock task-clock page-faults context-switches cpu-migrations
  minor-faults major-faults alignment-faults emulation-faults dummy bpf-output cgroup-switches`);
const CACHES = list("L1-dcache L1-icache LLC dTLB iTLB branch node");
const CACHE_OPERATIONS = list("load store prefetch");
const CACHE_RESULTS = list("refs misses");

/** With indirect branch tracking, a function's probe lies after its ENDBR instruction. */
const ENDBR_BYTES = 4n;

const hex = (value: number | bigint): string => value.toString(16);
const column = (value: bigint): string => hex(value).padEnd(16);

export function cookieText({ cookie }: { cookie: bigint }): string {
  return cookie ? `cookie ${cookie}  ` : "";
}

export function presentKprobe(it: DetailsOf<"kprobe">): Presented {
  const { onReturn, address, symbol, offset, missed, cookie } = it;
  let text = `\n\t${onReturn ? "kretprobe" : "kprobe"} ${address ? `${hex(address)} ` : ""}`;
  text += printable(symbol);
  if (offset) text += `+0x${hex(offset)}`;
  if (missed) text += `  missed ${missed}`;
  return {
    members: { retprobe: onReturn, addr: address, func: symbol, offset, missed, cookie },
    text: symbol || address ? `${text}  ${cookieText(it)}` : "",
  };
}

export function presentUprobe(it: DetailsOf<"uprobe">): Presented {
  const { onReturn, path, offset, cookie, semaphoreOffset } = it;
  let text = `\n\t${onReturn ? "uretprobe" : "uprobe"} ${printable(path)}`;
  text += `+${offset ? `0x${hex(offset)}` : 0}  ${cookieText(it)}`;
  if (semaphoreOffset) text += `ref_ctr_offset 0x${hex(semaphoreOffset)}  `;
  return {
    members: { retprobe: onReturn, file: path, offset, cookie, ref_ctr_offset: semaphoreOffset },
    text: path ? text : "",
  };
}

export function presentTracepoint(it: DetailsOf<"tracepoint">): Presented {
  return {
    members: { tracepoint: it.name, cookie: it.cookie },
    text: it.name ? `\n\ttracepoint ${printable(it.name)}  ${cookieText(it)}` : "",
  };
}

export function presentPerfEvent(it: DetailsOf<"perf_event">): Presented {
  const type = EVENT_TYPES[it.type];
  const config = eventName(it.type, it.config) ?? it.config;
  return {
    members: { event_type: type ?? it.type, event_config: config, cookie: it.cookie },
    text: `\n\tevent ${type ?? `${it.type} `}:${config}  ${cookieText(it)}`,
  };
}

function eventName(type: number, config: bigint): string | undefined {
  if (type === PERF_TYPE_HARDWARE) return HARDWARE_EVENTS[Number(config)];
  if (type === PERF_TYPE_SOFTWARE) return SOFTWARE_EVENTS[Number(config)];
  if (type !== PERF_TYPE_HW_CACHE) return undefined;
  const part = (names: string[], value: bigint): string => names[Number(value)] ?? String(value);
  const operation = part(CACHE_OPERATIONS, (config >> 8n) & 0xffn);
  return `${part(CACHES, config & 0xffn)}-${operation}-${part(CACHE_RESULTS, config >> 16n)}`;
}

export function presentKprobeMulti(it: DetailsOf<"kprobe_multi">, host: Host): Presented {
  const { onReturn, missed, sites } = it;
  const funcs = sites
    .flatMap(({ address, cookie }) => {
      const symbols = host.get(kernelSymbolsIfAny);
      const symbol = symbols.symbolAt(address) ?? symbols.symbolAt(address - ENDBR_BYTES);
      if (!symbol) return [];
      return { addr: address, func: symbol.name, module: symbol.module ?? null, cookie };
    })
    .sort((a, b) => Number(a.addr - b.addr));
  let text = `\n\t${onReturn ? "kretprobe" : "kprobe"}.multi  func_cnt ${sites.length}  `;
  if (missed) text += `missed ${missed}  `;
  text += "\n\taddr             cookie           func [module]";
  for (const { addr, func, module, cookie } of funcs) {
    const place = module ? `${func} [${module}]` : func;
    text += `\n\t${hex(addr).padStart(16, "0")} ${column(cookie)} ${place}  `;
  }
  return {
    members: { retprobe: onReturn, func_cnt: sites.length, missed, funcs },
    text: sites.length > 0 ? text : "",
  };
}

export function presentUprobeMulti(it: DetailsOf<"uprobe_multi">): Presented {
  const { onReturn, path, pid, sites } = it;
  let text = `\n\t${onReturn ? "uretprobe" : "uprobe"}.multi  path ${printable(path)}  `;
  text += `func_cnt ${sites.length}  ${pid ? `pid ${pid}  ` : ""}`;
  text += "\n\toffset             ref_ctr_offset     cookies         ";
  const funcs = sites.map(({ offset, semaphoreOffset, cookie }) => {
    text += `\n\t0x${column(offset)} 0x${column(semaphoreOffset)} 0x${column(cookie)}`;
    return { offset, ref_ctr_offset: semaphoreOffset, cookie };
  });
  return { members: { retprobe: onReturn, path, func_cnt: sites.length, pid, funcs }, text };
}
