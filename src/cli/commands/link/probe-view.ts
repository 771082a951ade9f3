// What `link show` prints for probes, tracepoints and perf events.

import type { LinkPlace } from "../../../link";
import { printable } from "../../../text";

const hex = (value: number | bigint = 0): string => value.toString(16);
const column = (value: bigint | undefined): string => hex(value).padEnd(16);

export function cookieText({ cookie }: LinkPlace): string {
  return cookie ? `cookie ${cookie}  ` : "";
}

export function perfEventText(it: LinkPlace): string {
  const { func, addr, file, tracepoint, event_type: type } = it;
  if (func || addr) return kprobeText(it);
  if (file) return uprobeText(file, it);
  if (tracepoint) return `\n\ttracepoint ${printable(tracepoint)}  ${cookieText(it)}`;
  if (type === undefined) return "";
  return `\n\tevent ${type}${typeof type === "number" ? " " : ""}:${it.event_config}  ${cookieText(it)}`;
}

function kprobeText(it: LinkPlace): string {
  const { retprobe, addr, func = "", offset, missed } = it;
  let text = `\n\t${retprobe ? "kretprobe" : "kprobe"} ${addr ? `${hex(addr)} ` : ""}`;
  text += printable(func);
  if (offset) text += `+0x${hex(offset)}`;
  if (missed) text += `  missed ${missed}`;
  return `${text}  ${cookieText(it)}`;
}

function uprobeText(file: string, it: LinkPlace): string {
  const { retprobe, offset, ref_ctr_offset } = it;
  let text = `\n\t${retprobe ? "uretprobe" : "uprobe"} ${printable(file)}`;
  text += `+${offset ? `0x${hex(offset)}` : 0}  ${cookieText(it)}`;
  return ref_ctr_offset ? `${text}ref_ctr_offset 0x${hex(ref_ctr_offset)}  ` : text;
}

export function kprobeMultiText({ retprobe, func_cnt, missed, funcs = [] }: LinkPlace): string {
  if (!func_cnt) return "";
  let text = `\n\t${retprobe ? "kretprobe" : "kprobe"}.multi  func_cnt ${func_cnt}  `;
  if (missed) text += `missed ${missed}  `;
  text += "\n\taddr             cookie           func [module]";
  for (const { addr, func, module, cookie } of funcs) {
    const place = module ? `${func} [${module}]` : func;
    text += `\n\t${hex(addr).padStart(16, "0")} ${column(cookie)} ${place}  `;
  }
  return text;
}

export function tracingMultiText({ attach_type, btf_obj_id, funcs = [] }: LinkPlace): string {
  if (funcs.length === 0) return "";
  let text = `\n\tattach_type ${attach_type}  btf_obj_id ${btf_obj_id}  count ${funcs.length}  `;
  text += "\n\tbtf_id           addr             cookie           func [module]";
  for (const { id, addr, func, module, cookie } of funcs) {
    text += `\n\t${String(id).padEnd(16)} ${hex(addr).padStart(16, "0")} ${String(cookie).padEnd(16)}`;
    text += `${func ? ` ${func}` : ""}${module ? ` [${module}]` : ""}`;
  }
  return text;
}

export function uprobeMultiText({ retprobe, path = "", pid, funcs }: LinkPlace): string {
  if (!funcs) return "";
  let text = `\n\t${retprobe ? "uretprobe" : "uprobe"}.multi  path ${printable(path)}  `;
  text += `func_cnt ${funcs.length}  ${pid ? `pid ${pid}  ` : ""}`;
  text += "\n\toffset             ref_ctr_offset     cookies         ";
  for (const { offset, ref_ctr_offset, cookie } of funcs) {
    text += `\n\t0x${column(offset)} 0x${column(ref_ctr_offset)} 0x${column(cookie)}`;
  }
  return text;
}
