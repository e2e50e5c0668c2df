"""Tells a template from a model, and says which command expands it. We do not, since that runs its code."""

import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hil.errors import InputError
from hil.model_files.elements import markup

SUFFIXES = (".jinja", ".j2", ".xacro", ".erb")
_STATEMENTS = {"xacro": r"<xacro:", "Jinja": r"\{[%#]", "ERB": r"<%"}
_PLACEHOLDERS = {"xacro": r"\$\{|\$\(arg ", "Jinja": r"\{\{"}


def require_expanded(path: Path, *, wholly: bool = False) -> None:
    """Placeholders matter only if it must be expanded `wholly`: most stand where we do not read."""
    text = markup(path)
    for language, pattern in [*_STATEMENTS.items(), *(_PLACEHOLDERS.items() if wholly else ())]:
        if re.search(pattern, text):
            kind = ".sdf" if "<sdf" in text else ".xml" if "<mujoco" in text else ".urdf"
            result = path.with_name(path.name.partition(".")[0] + kind)
            if result == path:
                result = path.with_name(f"{path.stem}-expanded{kind}")
            raise InputError(
                f"{path.name} is {'an' if language == 'ERB' else 'a'} {language} template. "
                f"Expand it first, and then use {result.name}: {_command(language, path, result)}"
            )


def _command(language: str, path: Path, result: Path) -> str:
    source, target = shlex.quote(str(path)), shlex.quote(str(result))
    if language == "ERB":
        return f"erb {source} > {target}"
    if language == "xacro":  # unlike xacro itself, xacrodoc finds packages without ROS
        arguments = "".join(f" {shlex.quote(argument)}" for argument in _xacro_arguments(path))
        packages = (folder for folder in path.resolve().parents if (folder / "package.xml").is_file())
        beside = "".join(f" -d {shlex.quote(str(package.parent))}" for package in list(packages)[:1])
        return f"pip install xacrodoc && xacrodoc {source} -o {target}{beside}{arguments}"
    for folder in path.resolve().parents:
        if (script := folder / "scripts" / "jinja_gen.py").is_file():  # PX4's, which sets its variables
            words = shlex.join(["python3", str(script), str(path), str(folder)])
            return f"pip install jinja2 numpy && {words} --output-file {target}"
    return f"pip install jinja2-cli && jinja2 {source} -o {target}"


def _xacro_arguments(path: Path) -> Iterator[str]:
    """Those without a default, which a launch file would give: no option, the package's folder, or a name."""
    texts, unread = {}, [path]
    while unread:
        file = unread.pop()
        if file not in texts and os.path.isfile(file):
            texts[file] = markup(file)
            included = re.findall(r"""<xacro:include\s+filename=["']([^"']+)""", texts[file])
            unread += [path.parent / name.rpartition("/")[2] for name in included]
    whole = "".join(texts.values())
    defaults = re.findall(r"""<xacro:arg\s+name=["'](\w+)["']\s+default""", whole)
    for name in sorted(set(re.findall(r"\$\(arg (\w+)\)", whole)) - set(defaults)):
        is_option = re.search(rf"""<xacro:(if|unless)\s+value=["']\$\(arg {name}\)""", whole)
        value = "false" if is_option else path.name.partition(".")[0].removesuffix("_base")
        yield f"{name}:={path.resolve().parent.parent if name.endswith('_dir') else value}"
