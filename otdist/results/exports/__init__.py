"""The matrix in the formats of other tools, streamed in bounded memory."""
