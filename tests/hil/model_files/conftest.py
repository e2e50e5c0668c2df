import pytest

from hil.model_files.drafting import draft_from_model, is_model_file


@pytest.fixture
def draft(tmp_path):
    def read(text, mass=None, arm=None, encoding="utf-8", **options):
        path = tmp_path / "mine" / "model"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding)
        assert is_model_file(path)
        return draft_from_model(path, mass, arm, **options)

    return read
