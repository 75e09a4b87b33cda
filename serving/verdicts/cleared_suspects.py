from plantwatch.project.inputs.verdict_suspects import clear_suspects as clear_suspects
