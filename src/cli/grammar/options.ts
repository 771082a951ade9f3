export interface Options {
  readonly json: boolean;
  readonly pretty: boolean;
  readonly ndjson: boolean;
  readonly table: boolean;
  readonly csv: boolean;
  readonly human: boolean;
  readonly debug: boolean;
  readonly bpffs: boolean;
  readonly mapcompat: boolean;
  readonly nomount: boolean;
  readonly useLoader: boolean;
  readonly sign: boolean;
  readonly help: boolean;
  readonly version: boolean;
  readonly baseBtf?: string;
  readonly from?: string;
  /** The files of the private key and of its certificate. */
  readonly k?: string;
  readonly i?: string;
}

export interface OptionSpec {
  readonly short?: string;
  readonly long?: string;
  /** A flag's name in `Options`, where that is not `long`. */
  readonly key?: keyof Options;
  /** What its value is called, if it takes one. */
  readonly value?: string;
  readonly description: string;
}

/** Those without a short form are tsbpf's own. */
export const OPTIONS: readonly OptionSpec[] = [
  { short: "j", long: "json", description: "Print JSON, errors included." },
  { short: "p", long: "pretty", description: "Print indented JSON." },
  { long: "ndjson", description: "Print a listing as one JSON record a line." },
  { long: "table", description: "Print a listing as aligned columns." },
  { long: "csv", description: "Print a listing or a dump for a spreadsheet." },
  {
    long: "human",
    description: "Print and read values as people write them: addresses, ports, sums.",
  },
  { long: "from", value: "FILE", description: "Answer from a snapshot, and not from the kernel." },
  { short: "d", long: "debug", description: "Print the verifier's whole log, even on success." },
  { short: "f", long: "bpffs", description: "Show the paths where objects are pinned." },
  { short: "m", long: "mapcompat", description: "Ignore unknown fields in map definitions." },
  { short: "n", long: "nomount", description: "Never mount bpffs or tracefs." },
  { short: "B", long: "base-btf", value: "FILE", description: "Read split BTF on top of FILE." },
  {
    short: "L",
    long: "use-loader",
    key: "useLoader",
    description: "Use a loader program: gen skeleton, prog load.",
  },
  { short: "S", long: "sign", description: "Sign the loader program. Implies -L." },
  { short: "k", value: "KEY", description: "The private key for -S, in PEM or DER." },
  { short: "i", value: "CERT", description: "The key's X.509 certificate, in PEM or DER." },
  { short: "V", long: "version", description: "Print the version." },
  { short: "h", long: "help", description: "Print the usage." },
];

export function optionFlags({ short, long }: OptionSpec): string[] {
  return [...(short ? [`-${short}`] : []), ...(long ? [`--${long}`] : [])];
}
