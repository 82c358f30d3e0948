from polyray._config.reference import reference
from polyray._config.scan import ScanConfig
from workflow_project import ROOT

PAGE = (ROOT / "docs/reference/scan-keys.md").read_text(encoding="utf-8")


def test_the_key_tables_are_the_schemas():
    assert PAGE.endswith(reference(ScanConfig)), (
        "run: python -m polyray._config.reference docs/reference/scan-keys.md"
    )
    schema = ScanConfig.model_json_schema()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section.get("properties", ())}
    assert {key for key in keys if f"| `{key}` |" not in PAGE} == set()
