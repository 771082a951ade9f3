import app from "./app";
import batch from "./batch";
import btf from "./btf";
import cgroup from "./cgroup";
import completion from "./completion";
import diff from "./diff";
import doctor from "./doctor";
import feature from "./feature";
import gen from "./gen";
import graph from "./graph";
import iter from "./iter";
import link from "./link";
import map from "./map";
import metrics from "./metrics";
import monitor from "./monitor";
import net from "./net";
import perf from "./perf";
import prog from "./prog";
import prune from "./prune";
import snapshot from "./snapshot";
import sock from "./sock";
import structOps from "./struct-ops";
import token from "./token";
import top from "./top";
import trace from "./trace";
import { withVariants } from "./variants";
import version from "./version";

export default withVariants({
  ...app,
  ...batch,
  ...btf,
  ...cgroup,
  ...completion,
  ...diff,
  ...doctor,
  ...feature,
  ...gen,
  ...graph,
  ...iter,
  ...link,
  ...map,
  ...metrics,
  ...monitor,
  ...net,
  ...perf,
  ...prog,
  ...prune,
  ...snapshot,
  ...sock,
  ...structOps,
  ...token,
  ...top,
  ...trace,
  ...version,
});
