"""The deployment files, before the schemas and checkers of the programs that read them."""

import re
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ALERT_TESTS = Path(__file__).with_name("alerts.test.yml")


@pytest.mark.parametrize(
    ("schema", "file"),
    [("compose-spec", "deploy/compose.yaml"), ("github-workflows", ".github/workflows/test.yml")],
)
def test_a_file_passes_its_schema(deploy, succeeds, schema, file):
    check = sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}"
    succeeds(*check, deploy.parent / file)


def test_compose_publishes_on_loopback_and_mounts_what_exists(compose, deploy):
    services = compose["services"].values()
    ports = [port.split(":") for service in services for port in service.get("ports", ())]
    assert {host for host, _, _ in ports} == {"127.0.0.1"}
    assert len({published for _, published, _ in ports}) == len(ports)
    for mount in (mount for service in services for mount in service.get("volumes", ())):
        source = mount.partition(":")[0]
        assert (deploy / source).is_dir() if "/" in source else source in compose["volumes"]


@pytest.mark.parametrize(("form", "access"), [("single", "Once"), ("sharded", "Many")])
def test_kubernetes_objects_pass_their_schemas_and_fit_together(kustomize, form, access):
    objects = kustomize(form)
    for one in objects:
        kubernetes_validate.validate(one, "1.32", strict=True)
    service, claim = (
        next(one for one in objects if one["kind"] == kind)
        for kind in ("Service", "PersistentVolumeClaim")
    )
    assert claim["spec"]["accessModes"] == [f"ReadWrite{access}"]
    behind = []
    for pod in (one["spec"]["template"] for one in objects if one["kind"] == "Deployment"):
        (container,) = pod["spec"]["containers"]
        assert pod["spec"]["enableServiceLinks"] is False
        assert f"--port={container['ports'][0]['containerPort']}" in container["args"]
        mount = container["volumeMounts"][0]["mountPath"]
        assert f"--state={mount}/$(STATE_FOLDER)" in container["args"]
        if service["spec"]["selector"].items() <= pod["metadata"]["labels"].items():
            behind.append(container["args"][1])
    assert behind == ["serve" if form == "single" else "intake"]


def test_an_apply_leaves_the_number_of_workers_alone(kustomize):
    deployments = [one for one in kustomize("sharded") if one["kind"] == "Deployment"]
    replicas = {one["metadata"]["name"]: one["spec"].get("replicas") for one in deployments}
    assert replicas == {"streamnet-intake": 1, "streamnet-worker": None}


def test_the_shell_pod_sees_the_claim_as_the_service_does(deploy):
    shell, common = (
        yaml.safe_load((deploy / "kubernetes" / name).read_text())
        for name in ("shell.yaml", "common/pod.yaml")
    )
    kubernetes_validate.validate(shell, "1.32", strict=True)
    own, usual = shell["spec"], common["spec"]["template"]["spec"]
    for key in ("securityContext", "volumes", "enableServiceLinks"):
        assert own[key] == usual[key]
    for key in ("securityContext", "volumeMounts", "image"):
        assert own["containers"][0][key] == usual["containers"][0][key]


def test_systemd_finds_no_fault_in_the_unit(deploy, program, succeeds, tmp_path):
    text, unit = (deploy / "systemd/streamnet.service").read_text(), tmp_path / "streamnet.service"
    unit.write_text(text.replace("/opt/streamnet/bin", str(Path(sys.executable).parent)))
    # It only warns of an unknown key or a bad value, and then succeeds.
    said = succeeds("sh", "-c", '"$0" verify "$1" 2>&1', program("systemd-analyze"), unit)
    assert unit.name not in said


def test_promtool_passes_the_configuration_and_its_rules(deploy, program, succeeds):
    said = succeeds(program("promtool"), "check", "config", deploy / "prometheus/prometheus.yml")
    assert "alerts.yml" in said


def test_the_alerts_pass_their_unit_tests(program, succeeds):
    succeeds(program("promtool"), "test", "rules", ALERT_TESTS)


def test_every_alert_is_set_off_by_a_unit_test_and_documented(deploy):
    groups = yaml.safe_load((deploy / "prometheus/alerts.yml").read_text())["groups"]
    alerts = {rule["alert"] for group in groups for rule in group["rules"]}
    tests = yaml.safe_load(ALERT_TESTS.read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == alerts
    manual = (deploy.parent / "docs/deploy.md").read_text()
    assert set(re.findall(r"`(Streamnet\w+)`", manual)) == alerts


def test_the_pins_are_bare_versions_within_the_projects_bounds(deploy):
    project = tomllib.loads((deploy.parent / "pyproject.toml").read_text())["project"]
    wanted = map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"])
    bounds = {canonicalize_name(one.name): one.specifier for one in wanted}
    assert all(">=" in str(bound) for bound in bounds.values())
    lines = (deploy.parent / "constraints.txt").read_text().splitlines()
    assert not [line for line in lines if "://" in line]
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (exact,) = pin.specifier
        assert exact.operator == "=="
        assert pin.name not in bounds or exact.version in bounds[pin.name], "run: make pins"
