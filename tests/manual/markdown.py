def table(header, rows):
    def line(cells):
        assert None not in cells, f"{cells[0]} needs a description"
        return "| " + " | ".join(" ".join(str(c).split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join(map(line, [header, ["---"] * len(header), *rows]))
