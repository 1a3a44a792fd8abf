import sys

import pytest
from support.clusters import HEAD, Cluster

ASK = """
import ray
from rb_distributed.engines.on_ray import demand

ray.init()
head = ray.nodes()[0]["NodeID"]
print(bool(demand._monitor_command(head)), demand._autoscaler().present)
"""


@pytest.mark.ray
@pytest.mark.parametrize("v2", ["0", "1"])
def test_a_fixed_cluster_with_named_types_of_node_has_no_autoscaler(v2):
    with Cluster(namespaces=False, head=False) as cluster:
        cluster.start_node(HEAD, RAY_NODE_TYPE_NAME="headgroup", RAY_enable_autoscaler_v2=v2)
        asking = cluster.launch([sys.executable, "-c", ASK], variables={"RAY_ADDRESS": cluster.address})
        out, errors = asking.communicate(timeout=120)
    assert out.splitlines()[-1:] == ["True False"], errors
