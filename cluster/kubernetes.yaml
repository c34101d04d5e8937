# A job for the Dask Kubernetes Operator: a scheduler, workers, and a driver that uses them.
# Build the image from Containerfile and edit its name, the input and the store. Then:
#
#     kubectl create secret generic otdist-s3 \
#         --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#     kubectl apply -f kubernetes.yaml
#
# The operator starts a job only when it is created. To resume, delete the old one first:
#
#     kubectl delete daskjob otdist --cascade=foreground
#     kubectl apply -f kubernetes.yaml
#
# Only the driver reads the input. Workers find the images in the store.

# Whoever reaches the scheduler or a worker can run code there, so only the job's own pods may.
# The operator labels them with the job's name. The cluster's network plugin must enforce policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: otdist
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: otdist }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: otdist }
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: otdist
spec:
  job:
    spec:
      # OnFailure would retry bad input for ever, and keep the workers all that time.
      restartPolicy: Never
      containers:
        - name: driver
          image: &image otdist:latest
          imagePullPolicy: IfNotPresent
          command:
            - sh
            - -c
            # The same command resumes. 0 is done, 2 is bad input, and 3 is done but unconverged.
            # The operator sets the scheduler's address.
            - |
              trap 'kill $!; wait $!; exit 75' TERM
              for pause in 0 30 60 120 240; do
                sleep $pause & wait $!
                otdist run --scheduler "$DASK_SCHEDULER_ADDRESS" "$@" & wait $!
                code=$?
                case $code in 0 | 2 | 3) break ;; esac
              done
              exit $code
            - driver
          args: ["sample:digits", -o, "s3://my-bucket/digits.zarr"]
          envFrom: &credentials
            - secretRef: { name: otdist-s3 }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: *image
              imagePullPolicy: IfNotPresent
              command:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                # Dask would pause a worker over memory that it has no way to free.
                - --memory-limit=0
                # It listens on the pod's address alone, and serves no HTTP.
                - --worker-class=otdist.execution.worker.PrivateWorker
                - --no-dashboard
              envFrom: *credentials
              resources:
                requests: { cpu: "1", memory: 1Gi }
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              imagePullPolicy: IfNotPresent
              # Dask's scheduler always serves HTTP. This keeps that inside the pod.
              command: [dask, scheduler, --no-dashboard, "--dashboard-address=127.0.0.1:8787"]
              ports:
                - { name: tcp-comm, containerPort: 8786, protocol: TCP }
              readinessProbe:
                tcpSocket: { port: tcp-comm }
              resources:
                requests: { cpu: "1", memory: 1Gi }
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: otdist
            dask.org/component: scheduler
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
