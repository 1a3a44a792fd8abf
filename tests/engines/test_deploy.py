import re

from ray.autoscaler._private.util import prepare_config, validate_config
from support import ROOT, deploy_file

import rb_distributed as rb


def test_no_port_is_published_beyond_loopback():
    files = deploy_file("compose.yaml"), deploy_file("rb-scheduler/compose.yaml")
    ports = [
        port for file in files for service in file["services"].values() for port in service.get("ports", [])
    ]
    assert len(ports) == 2
    assert all(port.startswith("127.0.0.1:") for port in ports)


def test_kuberay_files_use_tokens_and_the_image_s_ray():
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    version = re.search(r"RAY_VERSION=(\S+)", dockerfile)[1]
    assert re.findall(r"^USER (.*)", dockerfile, re.MULTILINE) == ["1000"]
    for spec in (
        deploy_file("ray-cluster.yaml")["spec"],
        deploy_file("ray-job.yaml")["spec"]["rayClusterSpec"],
    ):
        assert (spec["rayVersion"], spec["authOptions"]) == (version, {"mode": "token"})
        assert spec["headGroupSpec"]["serviceType"] == "ClusterIP"
    assert f"=={version}" in " ".join(deploy_file("hosts.yaml")["setup_commands"])


def pods_of(cluster):
    return [group["template"]["spec"] for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"])]


def test_every_pod_meets_pod_security_restricted_as_the_image_s_user():
    job = deploy_file("ray-job.yaml")["spec"]
    pods = pods_of(deploy_file("ray-cluster.yaml")["spec"]) + pods_of(job["rayClusterSpec"])
    user = re.search(r"^USER (\d+)", (ROOT / "deploy" / "Dockerfile").read_text(), re.MULTILINE)[1]
    for pod in *pods, job["submitterPodTemplate"]["spec"]:
        security = pod["securityContext"]
        assert (security["runAsNonRoot"], security["runAsUser"]) == (True, int(user))
        assert security["seccompProfile"] == {"type": "RuntimeDefault"}
        assert pod.keys().isdisjoint({"hostNetwork", "hostPID", "hostIPC"})
        assert all("persistentVolumeClaim" in volume for volume in pod.get("volumes", []))
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
            }


def test_images_are_versioned_and_the_launcher_has_its_key():
    for name in ("ray-cluster.yaml", "ray-job.yaml"):
        assert set(re.findall(r"image: (\S+)", (ROOT / "deploy" / name).read_text())) == {
            f"rb-distributed:{rb.__version__}"
        }
    assert deploy_file("hosts.yaml")["auth"].keys() == {"ssh_user", "ssh_private_key"}


def test_each_compose_file_is_a_project_of_its_own_with_one_build():
    files = sorted((ROOT / "deploy").rglob("compose*.yaml"))
    assert len({file.parent.name for file in files}) == len(files) == 2  # the folder names the project
    for file in files:
        services = deploy_file(file)["services"].values()
        (build,) = [service["build"] for service in services if "build" in service]
        assert (file.parent / build["context"] / build["dockerfile"]).samefile(ROOT / "deploy" / "Dockerfile")
        assert {service["pull_policy"] for service in services} == {"never"}


def test_the_launcher_s_head_uses_the_autoscaler_that_knows_local_hosts():
    config = deploy_file("hosts.yaml")
    validate_config(prepare_config(config))
    variables, _, options = config["head_start_ray_commands"][-1].partition("ray start")
    assert "RAY_enable_autoscaler_v2=0" in variables.split()
    assert "--autoscaling-config" in options
