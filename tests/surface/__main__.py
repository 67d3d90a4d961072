from tests.surface import PROMISED, promised, surface

PROMISED.write_text("".join(f"{line}\n" for line in sorted(promised() | surface())))
