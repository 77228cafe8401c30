"""Training over a corpus: flat start, Baum-Welch, clustering, Viterbi alignment and adaptation."""
