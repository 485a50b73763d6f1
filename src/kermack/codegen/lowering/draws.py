"""Random draws, taken out of the expressions that hold them, so that the routines stay plain functions."""

from kermack.codegen.program import Draw
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.distribution import family_of, is_distribution
from kermack.expressions.tree import Expr, Name, rewrite


def with_draws(
    builder: ProgramBuilder, routine: str, target: Name, variables: tuple[str, ...], value: Expr
) -> Expr:
    """`value`, reading a stored draw for each element. The stages of one `target` share theirs."""

    def stored(node: Expr) -> Expr:
        if not is_distribution(node):
            return node
        if (key := (routine, target, node)) not in builder.draws:
            name = builder.fresh("draw")
            slot = builder.keep(name, builder.shape(variables), Stage.STEPWISE)
            builder.draws[key] = Draw(routine, family_of(node).key, name, slot, target.name)
            for argument in node.arguments:
                builder.add_result(name, variables, argument)
        return Name(builder.draws[key].arguments, variables)

    return rewrite(value, stored)
