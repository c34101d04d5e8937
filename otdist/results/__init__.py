"""From a store to an answer: the opened stores, their exports, the report and the plots."""
