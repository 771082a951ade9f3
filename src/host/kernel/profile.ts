import { ifPossible } from "../../base/errors";
import { once } from "../../base/records";
import { Btf } from "../../btf/btf";
import { directoryEntries } from "../../file/directory";
import { readElfOrBtf, readTextIfPossible } from "../../file/input";
import type { KernelProfile } from "../../needs/profile";
import { kernelBtf } from "../btf/kernel";
import type { Host } from "../host";
import { kernelConfigText } from "./kconfig";
import { findTracefs } from "./tracefs";
import { kernelRelease, kernelVersion } from "./uname";

const BTF_DIRECTORY = "/sys/kernel/btf";

/** The running kernel's. Reading them takes no privilege, but without it the traceable names are all its functions. */
export function kernelProfile(host: Host): KernelProfile {
  const modules = () =>
    host
      .get(moduleFiles)
      .map(({ name, bytes }) => ({ name, btf: new Btf(bytes, host.get(kernelBtf)) }));
  return {
    name: kernelRelease(),
    release: kernelRelease(),
    version: kernelVersion(),
    btf: host.get(kernelBtf),
    modules: once(modules),
    config: once(() => ifPossible(() => host.get(kernelConfigText))),
    traceable: once(traceableNames),
  };
}

export function moduleFiles(): { name: string; bytes: Buffer }[] {
  const names =
    ifPossible(() => Array.from(directoryEntries(BTF_DIRECTORY, "utf8"), (it) => it.name)) ?? [];
  return names.flatMap((name) => {
    const bytes =
      name === "vmlinux" ? undefined : ifPossible(() => readElfOrBtf(`${BTF_DIRECTORY}/${name}`));
    return bytes ? { name, bytes } : [];
  });
}

function traceableNames(): Set<string> | undefined {
  const tracefs = ifPossible(findTracefs);
  const listed =
    tracefs && readTextIfPossible(`${tracefs}/available_filter_functions`)?.match(/^\S+/gm);
  const names = listed || readTextIfPossible("/proc/kallsyms")?.match(/(?<=^\w+ [tTwW] )\S+/gm);
  return names ? new Set(names) : undefined;
}
