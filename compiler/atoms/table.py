"""Every atom by its name, those of plug-ins included."""

from dataclasses import fields

from droc.atoms import functions, risk
from droc.ir.atom import CONCAVE, CONVEX, NEITHER, Atom
from droc.ir.errors import DrocError
from droc.ir.plugins import plugins

GROUP = "droc.atoms"
BUILT_IN = {
    atom.name: atom
    for module in (functions, risk)
    for atom in vars(module).values()
    if isinstance(atom, Atom) and atom.family is None
}


def named(name: str) -> Atom:
    return BUILT_IN.get(name) or _checked(name, plugins(GROUP)[name])


def _checked(name: str, atom: object) -> Atom:
    def fault(text: str) -> DrocError:
        return DrocError(f"the plug-in function `{name}` {text}")

    if not isinstance(atom, Atom) or atom.name != name or not atom.has_values:
        raise fault("must be an `Atom` of that name, with a `value`")
    if atom.curvature not in (NEITHER, CONVEX, CONCAVE):
        raise fault("must be CONVEX, CONCAVE or NEITHER")
    if atom.curvature != NEITHER and not (atom.conic_form and atom.trends):
        raise fault("has a curvature, and so needs a `conic_form` and `trends`")
    if len(atom.trends) not in (0, len(atom.arguments)):
        raise fault("needs one trend for each argument")
    if not atom.arguments or atom.reduces and len(atom.arguments) > 1:
        raise fault("must take one argument if it reduces, and else at least one")
    names = [field.name for field in fields(Atom)]
    for field in names[names.index("conic_form") + 1 :]:
        if getattr(atom, field):
            raise fault(f"sets `{field}`, which is for built-in atoms only")
    return atom
