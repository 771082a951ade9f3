import app from "./app";
import batch from "./batch/batch";
import btf from "./btf";
import cgroup from "./cgroup";
import completion from "./completion/completion";
import denials from "./denials/denials";
import diff from "./diff/diff";
import doctor from "./doctor/doctor";
import feature from "./feature";
import gen from "./gen";
import graph from "./graph/graph";
import iterPin from "./iter/pin";
import link from "./link";
import map from "./map";
import metrics from "./metrics/metrics";
import monitor from "./monitor/monitor";
import net from "./net";
import object from "./object";
import perf from "./perf";
import prog from "./prog";
import prune from "./prune/prune";
import snapshot from "./snapshot/snapshot";
import sock from "./sock";
import structOps from "./struct-ops";
import token from "./token";
import top from "./top/top";
import trace from "./trace/trace";
import { withVariants } from "./variants";
import version from "./version";

export default withVariants({
  ...app,
  batch,
  ...btf,
  ...cgroup,
  completion,
  denials,
  diff,
  doctor,
  ...feature,
  ...gen,
  graph,
  "iter pin": iterPin,
  ...link,
  ...map,
  metrics,
  monitor,
  ...net,
  ...object,
  ...perf,
  ...prog,
  prune,
  snapshot,
  ...sock,
  ...structOps,
  ...token,
  top,
  trace,
  ...version,
});
