import { TsbpfError } from "../base/errors";
import { type Warned, Warnings } from "../base/warnings";
import { type Form, hasScalar, memberPath } from "../btf/readable/form";
import type { Members } from "../btf/readable/members";
import { formReader } from "../btf/readable/print";
import { cellText, type Scalar } from "../btf/readable/scalar";
import type { Reader } from "../btf/value/bits";
import { isPadding } from "../btf/value/guess";
import type { EntryQuery, MapView } from "../query/view";
import { someOf } from "../text/printable";
import type { MetricFamily, MetricLabels } from "./metrics";

export const DEFAULT_SERIES_LIMIT = 10_000;

const OWN_LABELS = ["id", "name", "member", "cpu", "job", "instance"];

export interface MapMetricsRequest extends Pick<EntryQuery, "where"> {
  readonly view: MapView;
  /** The most series for this map. The default is 10,000. */
  readonly limit?: number | undefined;
}

export interface MapMetricsOptions {
  /** Hears of members and series that are left out. */
  onWarning?(message: string): void;
}

type Sample = MetricFamily["samples"][number];

/** One number within a value. */
interface Source {
  readonly labels: MetricLabels;
  readonly offset: number;
  readonly scalar: Scalar;
}

/**
 * The numbers in some maps' values as `tsbpf_map_value`, labelled by the members of their keys.
 * `tsbpf_map_series_dropped` counts those past a map's limit.
 * @throws TsbpfError if a map has no numbers or is given twice, and as `MapView` does.
 * @kernel that of `MapView`
 */
export async function collectMapMetrics(
  requests: readonly MapMetricsRequest[],
  options: MapMetricsOptions = {},
): Promise<MetricFamily[] & Warned> {
  const { all: warnings, add: onWarning } = new Warnings(options.onWarning);
  const values: Sample[][] = [];
  const dropped: Sample[] = [];
  for (const request of requests) {
    const { id, name } = request.view.map.info();
    const labels = { id: `${id}`, name };
    if (dropped.some((it) => it.labels.id === labels.id))
      throw new TsbpfError(`the map '${name}' is given twice`);
    const found = await samplesOf(request, labels, (message) =>
      onWarning(`map '${name}': ${message}`),
    );
    values.push(found.samples);
    dropped.push({ labels, value: found.dropped });
  }
  const families: MetricFamily[] = [
    {
      name: "tsbpf_map_value",
      type: "gauge",
      help: "A number in the value of a map's entry.",
      samples: values.flat(),
    },
    {
      name: "tsbpf_map_series_dropped",
      type: "gauge",
      help: "Numbers of the map that have no series.",
      samples: dropped,
    },
  ];
  const filled = families.filter(({ samples }) => samples.length > 0);
  return Object.assign(filled, { warnings });
}

async function samplesOf(
  { view, where, limit = DEFAULT_SERIES_LIMIT }: MapMetricsRequest,
  mapLabels: MetricLabels,
  warn: (message: string) => void,
): Promise<{ samples: Sample[]; dropped: number }> {
  const { members, value } = view.forms;
  const sources = [...numbersIn(value, "", 0, {})];
  if (sources.length === 0)
    throw new TsbpfError(`the values of the map '${mapLabels.name}' have no numbers`);
  const others = members
    .columns()
    .filter((it) => it.base === "second" && !hasScalar(it.form, isMeasurable));
  if (others.length > 0)
    warn(`left out, since they are no numbers: ${someOf(others.map((it) => members.title(it)))}`);
  const keyLabels = labelsOfKey(members);
  const samples: Sample[] = [];
  const seen = new Set<string>();
  const dropped = { overLimit: 0, alike: 0 };
  for await (const batch of view.batches({ where })) {
    for (let i = 0; i < batch.count; i++) {
      if (batch.errors[i] !== 0) continue;
      if (samples.length + sources.length > limit) {
        dropped.overLimit += sources.length;
        continue;
      }
      const key = keyLabels(batch.view, batch.keyOffset(i));
      // Keys that differ only in a hole would give one series twice, and Prometheus would refuse all.
      if (seen.size === seen.add(JSON.stringify(key)).size) {
        dropped.alike += sources.length;
        continue;
      }
      for (const { labels, offset, scalar } of sources) {
        const number = scalar.rank(batch.view, batch.valueOffset(i) + offset) as number | bigint;
        samples.push({ labels: { ...mapLabels, ...key, ...labels }, value: number });
      }
    }
  }
  if (dropped.overLimit > 0)
    warn(`${dropped.overLimit} series past the limit of ${limit} are left out`);
  if (dropped.alike > 0)
    warn(`${dropped.alike} series are left out, since their keys read the same as others`);
  return { samples, dropped: dropped.overLimit + dropped.alike };
}

function isMeasurable({ isNumber }: Scalar): boolean {
  return isNumber === true;
}

function* numbersIn(
  form: Form,
  path: string,
  offset: number,
  labels: MetricLabels,
): Generator<Source> {
  if (form.kind === "leaf") {
    if (isMeasurable(form.scalar))
      yield { labels: { member: path || "value", ...labels }, offset, scalar: form.scalar };
  } else if (form.kind === "group") {
    for (const it of form.members)
      yield* numbersIn(it.form, memberPath(path, it.name), offset + it.offset, labels);
  } else {
    for (let i = 0; i < form.length; i++) {
      const at = offset + i * form.stride;
      if (form.kind === "cpus") yield* numbersIn(form.element, path, at, { cpu: `${i}` });
      else yield* numbersIn(form.element, `${path || "value"}[${i}]`, at, labels);
    }
  }
}

function labelsOfKey(members: Members): Reader<MetricLabels> {
  const taken = new Set(OWN_LABELS);
  const labels = members
    .columns()
    .filter(({ base }) => base === "first")
    .map(({ path, form, offset }) => {
      let name = path.replace(/^key\./, "").replace(/\W/g, "_");
      // Prometheus keeps names that start with two underscores for itself.
      while (taken.has(name) || name.startsWith("__")) name = `key_${name}`;
      taken.add(name);
      return { name, offset, read: formReader(form), isSpare: isPadding(path) };
    });
  return (data, at) =>
    Object.fromEntries(
      labels.flatMap(({ name, offset, read, isSpare }) => {
        const text = cellText(read(data, at + offset));
        return isSpare && /^[[\]0,]*$/.test(text) ? [] : [[name, text]];
      }),
    );
}
