import {
  type BpfSupport,
  type BpfSysctl,
  type FeatureReport,
  type InstructionFeature,
  type ProgramTypeSupport,
  type SystemConfig,
  UNREADABLE,
} from "../../../features";
import { type JsonValue, printable } from "../../../text";

/** One finding in each of the three forms. The texts are whole lines, and may be empty. */
export interface Finding {
  readonly key: string;
  readonly value: JsonValue;
  plain(): string;
  macros(prefix: string): string;
}

export interface Section {
  readonly key: string;
  /** What follows "Scanning". */
  readonly subject: string;
  macroHeading(prefix: string): string;
  readonly findings: readonly Finding[];
}

export function featureSections({ system, bpf }: FeatureReport): Section[] {
  const syscall = availability("bpf_syscall", "bpf() syscall", bpf !== undefined);
  return [
    ...(system ? [systemSection(system)] : []),
    section("syscall_config", "system call availability", "System call availability", [syscall]),
    ...(bpf ? bpfSections(bpf) : []),
  ];
}

function section(key: string, subject: string, title: string, findings: Finding[]): Section {
  return { key, subject, findings, macroHeading: () => `/*** ${title} ***/\n` };
}

function availability(name: string, description: string, available: boolean): Finding {
  return {
    key: `have_${name}`,
    value: available,
    plain: () => `${description} is ${available ? "" : "NOT "}available\n`,
    macros: (prefix) => `#define ${prefix}${available ? "" : "NO_"}HAVE_${name.toUpperCase()}\n`,
  };
}

interface SysctlWording {
  /** What follows "Unable to retrieve". */
  readonly subject: string;
  /** By value. */
  readonly states: readonly string[];
  other(value: number): string;
}

const unknown =
  (what: string) =>
  (value: number): string =>
    `${what} has unknown value ${value}`;

const SYSCTL_WORDING: Readonly<Record<BpfSysctl, SysctlWording>> = {
  unprivileged_bpf_disabled: {
    subject: "required privileges for bpf() syscall",
    states: [
      "bpf() syscall for unprivileged users is enabled",
      "bpf() syscall restricted to privileged users (without recovery)",
      "bpf() syscall restricted to privileged users (admin can change)",
    ],
    other: unknown("bpf() syscall restriction"),
  },
  bpf_jit_enable: {
    subject: "JIT-compiler status",
    states: [
      "JIT compiler is disabled",
      "JIT compiler is enabled",
      "JIT compiler is enabled with debugging traces in kernel logs",
    ],
    other: unknown("JIT-compiler status"),
  },
  bpf_jit_harden: {
    subject: "JIT hardening status",
    states: [
      "JIT compiler hardening is disabled",
      "JIT compiler hardening is enabled for unprivileged users",
      "JIT compiler hardening is enabled for all users",
    ],
    other: unknown("JIT hardening status"),
  },
  bpf_jit_kallsyms: {
    subject: "JIT kallsyms export status",
    states: [
      "JIT compiler kallsyms exports are disabled",
      "JIT compiler kallsyms exports are enabled for root",
    ],
    other: unknown("JIT kallsyms exports status"),
  },
  bpf_jit_limit: {
    subject: "global memory limit for JIT compiler for unprivileged users",
    states: [],
    other: (value) =>
      `Global memory limit for JIT compiler for unprivileged users is ${value} bytes`,
  },
};

function sysctlFinding(key: string, value: number): Finding {
  const { subject, states, other } = SYSCTL_WORDING[key as BpfSysctl];
  const text =
    value === UNREADABLE ? `Unable to retrieve ${subject}` : (states[value] ?? other(value));
  return { key, value, plain: () => `${text}\n`, macros: () => "" };
}

function optionFinding(key: string, value: string | null): Finding {
  const text = value && printable(value);
  return {
    key,
    value,
    plain: () => `${key} is ${text ? `set to ${text}` : "not set"}\n`,
    macros(prefix) {
      // The one option that programs need: it turns jiffies into time.
      if (key !== "CONFIG_HZ") return "";
      return text ? `#define ${prefix}${key} ${text}\n` : `/* ${prefix}${key} is not set */\n`;
    },
  };
}

function systemSection({ sysctls, options }: SystemConfig): Section {
  return section("system_config", "system configuration", "Misc kernel config items", [
    ...Object.entries(sysctls ?? {}).map(([key, value]) => sysctlFinding(key, value)),
    ...Object.entries(options ?? {}).map(([key, value]) => optionFinding(key, value)),
  ]);
}

const INSTRUCTION_WORDING: Readonly<Record<InstructionFeature, string>> = {
  large_insn_limit: "Large program size limit",
  bounded_loops: "Bounded loop support",
  v2_isa_extension: "ISA extension v2",
  v3_isa_extension: "ISA extension v3",
  v4_isa_extension: "ISA extension v4",
};

function bpfSections(bpf: BpfSupport): Section[] {
  const programTypes = bpf.programTypes.map(({ name, supported }) =>
    availability(`${name}_prog_type`, `eBPF program_type ${name}`, supported),
  );
  const mapTypes = Object.entries(bpf.mapTypes).map(([name, supported]) =>
    availability(`${name}_map_type`, `eBPF map_type ${name}`, supported),
  );
  const instructions = Object.entries(bpf.instructions).map(([name, supported]) =>
    availability(name, INSTRUCTION_WORDING[name as InstructionFeature], supported),
  );
  return [
    section("program_types", "eBPF program types", "eBPF program types", programTypes),
    section("map_types", "eBPF map types", "eBPF map types", mapTypes),
    {
      key: "helpers",
      subject: "eBPF helper functions",
      macroHeading: helperMacroHeading,
      findings: bpf.programTypes.map((type) => helperFinding(type, bpf.helpersTried)),
    },
    section("misc", "miscellaneous eBPF features", "eBPF misc features", instructions),
  ];
}

function helperFinding(type: ProgramTypeSupport, tried: readonly string[]): Finding {
  const { name, supported, helpers } = type;
  return {
    key: `${name}_available_helpers`,
    value: helpers,
    plain() {
      const none = supported
        ? "Could not determine which helpers are available"
        : "Program type not supported";
      const lines = helpers.length > 0 ? `- ${helpers.join("\n\t- ")}` : none;
      return `eBPF helpers supported for program type ${name}:\n\t${lines}\n`;
    },
    macros(prefix) {
      const available = new Set(helpers);
      const start = `#define ${prefix}BPF__PROG_TYPE_${name}__HELPER_`;
      return tried.map((helper) => `${start}${helper} ${Number(available.has(helper))}\n`).join("");
    },
  };
}

function helperMacroHeading(prefix: string): string {
  return `/*** eBPF helper functions ***/
/*
 * Use ${prefix}HAVE_PROG_TYPE_HELPER(prog_type_name, helper_name)
 * to determine if <helper_name> is available for <prog_type_name>,
 * e.g.
 *\t#if ${prefix}HAVE_PROG_TYPE_HELPER(xdp, bpf_redirect)
 *\t\t// do stuff with this helper
 *\t#elif
 *\t\t// use a workaround
 *\t#endif
 */
#define ${prefix}HAVE_PROG_TYPE_HELPER(prog_type, helper)\t\\
\t${prefix}BPF__PROG_TYPE_ ## prog_type ## __HELPER_ ## helper
`;
}
